import json
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from semipfl.datasets.catalogue import CATALOGUE, PublicSet
from semipfl.datasets.download import BLOCK_BYTES, cached_file, default_cache, download


@click.command("datasets")
@click.argument("name", required=False, type=click.Choice(list(CATALOGUE), case_sensitive=False))
@click.option("--download", "fetch", is_flag=True, help="Fetch the named set and print its path.")
@click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where downloads are kept.  [default: ~/.cache/semipfl]",
)
@click.option("--url", help="Fetch from this address instead, such as a mirror.")
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def command(
    name: str | None, fetch: bool, cache: Path | None, url: str | None, as_json: bool
) -> None:
    """List the public data sets that can be read, with credit and terms, or download one."""
    cache = cache or default_cache()
    if fetch:
        if name is None:
            raise click.UsageError("name the set to download, as in: datasets hapt --download")
        public = CATALOGUE[name]
        click.echo(f"{name}: {public.credit}. Terms: {public.terms}.", err=True)
        click.echo(download(public, cache, url, partial(_progress_bar, name)))
        return
    facts = [_facts(public, cache) for public in CATALOGUE.values() if name in (None, public.key)]
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for fact in facts:
        click.echo(f"{fact['name']}: {fact['about']}")
        lines = [(key, fact[key]) for key in ("credit", "terms", "page", "cached") if fact[key]]
        if fact["download"] and not fact["cached"]:
            lines.append(("get it", f"semipfl datasets {fact['name']} --download"))
        lines += [("preset", f"{key}: {about}") for key, about in fact["presets"].items()]
        click.echo("".join(f"  {key:8}{text}\n" for key, text in lines))


def _progress_bar(name: str, blocks: Iterator[bytes], size: int) -> Any:
    received = 0

    def counted() -> Iterator[bytes]:
        nonlocal received
        for block in blocks:
            received += len(block)
            yield block

    return click.progressbar(
        counted(),
        length=-(-size // BLOCK_BYTES) or None,
        label=f"downloading {name}" + (f" ({size / 1e6:,.1f} MB)" if size else ""),
        item_show_func=lambda _: f"{received / 1e6:,.0f} MB",
        file=sys.stderr,
    )


def _facts(public: PublicSet, cache: Path) -> dict[str, Any]:
    file = cached_file(public, cache)
    return {
        "name": public.key,
        **{key: getattr(public, key) for key in ("about", "credit", "terms", "page")},
        "download": public.download or None,
        "cached": str(file) if file.is_file() else None,
        "presets": {name: preset.about for name, preset in public.presets.items()},
    }
