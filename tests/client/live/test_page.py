"""The wearer's days on the device's page, in a browser the size of a phone."""

import time
from datetime import datetime, timedelta, timezone

from semipfl_client.data.label_book import LabelBook
from semipfl_client.history.bout_files import BoutFiles
from semipfl_client.history.record import Origin, Record
from semipfl_client.history.timeline import Bout
from support.browser import chromium
from support.edge import activity, running, table


def test_a_wearer_sees_the_week_corrects_stretches_and_undoes_it(state, command):
    hours = 12 - datetime.now(timezone.utc).hour  # a zone in which midnight is far off
    zone = f"Etc/GMT{-hours:+d}"
    now = datetime.fromtimestamp(time.time(), timezone(timedelta(hours=hours)))
    nine = now.replace(hour=9, minute=0, second=0, microsecond=0).timestamp()
    earlier = Origin(file="old.csv", clock=int(nine - 2 * 86_400) * 1000)
    BoutFiles(state / "history").append([Record.of(earlier, [Bout(0, 1_800_000, "<b>row")])])
    with chromium() as browser, running(state) as device:
        # Two streams, since a window with half of each activity may rightly be unknown.
        device.post(table(activity("walk", 121), nine), "samples?end")
        device.post(table(activity("run", 61), nine + 121), "samples?end")
        page = browser.new_page(viewport={"width": 360, "height": 700}, timezone_id=zone)
        page.set_default_timeout(120_000)
        errors = []
        page.on("pageerror", errors.append)
        page.goto(device.url)

        def shows(*totals):
            for total in totals:
                page.locator("#totals").get_by_text(total).wait_for()
            assert page.locator("#totals li").count() == len(totals)

        shows("walk 2 min", "run 1 min")
        page.get_by_text("Correct a stretch").click()
        page.get_by_role("button", name="walk 09:00 to").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("To").fill("08:00")
        dialog.get_by_role("button", name="Not worn").click()
        dialog.get_by_text("no samples between").wait_for()
        dialog.get_by_label("To").fill("09:01")
        dialog.get_by_role("button", name="Not worn").click()
        shows("walk 1 min", "run 1 min", "not worn 1 min")
        assert f"{now.date()},not_worn,1.00" in command("report", "--timezone", zone)
        page.locator("#answers").get_by_role("button", name="Undo").click()
        shows("walk 2 min", "run 1 min")
        assert LabelBook(state).intervals() == []

        page.locator("#week-days button").nth(2).click()
        shows("<b>row 30 min")
        page.locator("#day-timeline").click()
        dialog.get_by_role("button", name="sit").click()
        shows("sit 30 min")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert device.call("days?zone=Mars")[0] == device.call("undo", {"id": "x"})[0] == 400
    assert not errors
