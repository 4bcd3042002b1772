"""`semipfl status`."""

import json
from typing import Any

import click

from semipfl.utils.terminal import printable
from semipfl_cli.admin_client import AdminClient, admin_options

_DEVICES_SHOWN = 20
_UNUSUAL_STATES = ("failing", "slow", "revoked")


@click.command("status")
@admin_options
@click.option("--json", "as_json", is_flag=True, help="Print the API's status object instead.")
def command(client: AdminClient, as_json: bool) -> None:
    """Show how a running coordinator and its devices are doing."""
    if as_json:
        click.echo(json.dumps(client.call("status", dict), indent=2))
        return
    lines, tells_attention = client.call("status", lambda s: (_summary(s), "fit" in s))
    if tells_attention:  # a coordinator of the first release does not
        lines += client.call(f"attention?limit={_DEVICES_SHOWN}", _attention)
    lines += client.call(f"devices?order=state&limit={_DEVICES_SHOWN}", _device_table)
    click.echo("\n".join(map(printable, lines)))


def _summary(status: dict[str, Any]) -> list[str]:
    devices = status["devices"]
    budget = status["round_budget"]
    rounds = f"{status['rounds_completed']:,}" + ("" if budget is None else f" of {budget:,}")
    if status["state"] == "training":
        rounds += f", {status['rounds_per_minute']:,.0f} a minute"
    unusual = "".join(
        f", {devices[state]:,} {state}" for state in _UNUSUAL_STATES if devices[state]
    )
    score = "none reported"
    if status["macro_f1"] is not None:
        score = f"mean F1 {status['macro_f1']:.3f}, lowest {status['worst_macro_f1']:.3f}"
    fit = None
    if status.get("fit") is not None:
        fit = f"mean {status['fit']:.2f}, from {devices['with_fit']:,} of the devices"
    fields = {
        "State": f"{status['state']}, method {status['method']}",
        "Problem": status["problem"],
        "Task": status.get("revision", 1) > 1 and f"revision {status['revision']}",
        "Rounds": rounds,
        "Devices": f"{devices['online']:,} of {devices['total']:,} online{unusual}",
        "Score": score,
        "Scored": devices["scored"] and f"{devices['scored']:,} of the devices",
        "Fit": fit,
        "Moved": f"{status['bytes_in'] / 1e6:,.1f} MB in, {status['bytes_out'] / 1e6:,.1f} MB out",
    }
    return [f"{name + ':':<9}{value}" for name, value in fields.items() if value]


def _attention(page: dict[str, Any]) -> list[str]:
    lines = []
    for device in page["items"]:
        reasons = (f"{c['kind'].replace('_', ' ')} ({c['detail']})" for c in device["concerns"])
        lines.append(f"Check:   {device['name']}: {'; '.join(reasons)}")
    if page["total"] > len(lines):
        lines.append(f"Check:   {page['total'] - len(lines):,} more on the dashboard")
    return lines


def _versions(devices: list[dict[str, Any]]) -> list[str]:
    """Above the table, whose columns scripts may rely on."""
    names: dict[tuple[int, str], list[str]] = {}
    for device in devices:
        if "version" in device:  # a coordinator of the first release does not say
            names.setdefault((device["protocol"], device["version"]), []).append(device["name"])
    return [
        f"Version: {version} (protocol {protocol}) on {', '.join(group)}"
        for (protocol, version), group in sorted(names.items())
    ]


def _device_table(page: dict[str, Any]) -> list[str]:
    devices = page["items"]
    if not devices:
        return []
    width = max(len("device"), *(len(device["name"]) for device in devices))
    lines = [*_versions(devices), "", f"{'device':<{width}}  state    rounds     F1"]
    for device in devices:
        score = "-" if device["macro_f1"] is None else f"{device['macro_f1']:.3f}"
        lines.append(
            f"{device['name']:<{width}}  {device['state']:<7}  {device['rounds_completed']:>6}  "
            f"{score:>5}  {device['reason'] or ''}".rstrip()
        )
    if page["total"] > len(devices):
        lines.append(f"and {page['total'] - len(devices):,} more on the dashboard")
    return lines
