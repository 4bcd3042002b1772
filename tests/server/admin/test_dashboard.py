"""The dashboard in Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from semipfl.wire.invite import Invite
from support.admin import MARKUP, running_admin
from support.browser import chromium
from support.fleet import PATIENCE, free_port
from support.protocol import HandDevice
from support.study_fleet import add_days, add_study

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    """Fails its test on a script error, or on anything that the security policy had to block."""
    page = browser.new_page()
    faults = []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def test_sign_in_and_steer_an_empty_run(admin, page):
    page.goto(admin.url)
    page.get_by_label("Admin token").fill("wrong")
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_have_text("The admin token is wrong.")
    page.get_by_label("Admin token").fill(admin.token)
    press(page, "Sign in")
    expect(page.get_by_text("No devices yet")).to_be_visible()

    press(page, "Pause")
    expect(page.get_by_role("status")).to_have_text("paused")
    press(page, "Resume")
    press(page, "Round budget")
    page.get_by_role("spinbutton").fill("1200")
    press(page, "Set budget")
    expect(page.get_by_text("0 of 1,200")).to_be_visible()
    assert not admin.get("status")["paused"]

    page.get_by_role("link", name="Invites").click()
    expect(page.locator("h1")).to_have_text("Invites")
    press(page, "Make an invite")
    press(page, "Make invite")
    admin.scheduler.check_invite(
        Invite.decode(page.get_by_label("Invite line").input_value()).secret
    )
    press(page, "Close")
    expect(page.locator("tbody tr")).to_have_count(2)
    press(page, "Revoke")
    press(page, "Revoke invite")
    expect(page.locator("tbody .badge")).to_have_text(["open", "revoked"])

    press(page, "Sign out")
    page.reload()
    expect(page.get_by_label("Admin token")).to_be_visible()


def test_a_device_page_on_a_phone_shows_users_text_as_text(tmp_path, page):
    page.set_viewport_size({"width": 360, "height": 740})
    name = MARKUP.ljust(64, "w")
    with running_admin(tmp_path, classes=("<img src=y>", "constructor", "walk")) as admin:
        classes = admin.get("status")["task"]["classes"]
        confusion = [[7, 1, 0], [0, 8, 0], [0, 0, 9]]
        details = {"label_counts": {"walk": 4}, "mixture": {MARKUP: 1}, "confusion": confusion}
        device = admin.add_device(name, problem=MARKUP * 9, macro_f1=0.9, details=details)
        admin.add_rounds([{"device_id": device, "loss": 0.0, "macro_f1": 0.9}])
        admin.give_embeddings({name: np.ones(4)})

        page.goto(admin.coordinator.dashboard_link)
        for link, landmark in ((".map circle", ".map"), (None, ".confusion")):
            expect(page.locator(landmark)).to_be_visible()
            assert page.locator("main img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            if link:
                page.locator(link).click()
        assert admin.token not in page.url
        expect(page.locator("h1")).to_contain_text(name)
        expect(page.locator(".banner")).to_have_text(f"failing{MARKUP * 9}")
        expect(page.locator(".bars dt")).to_have_text([*classes, MARKUP])
        expect(page.locator(".bars dd")).to_have_text(["0", "0", "4", "100%"])
        expect(page.locator(".confusion .right")).to_have_text(["7", "8", "9"])

        press(page, "Revoke")
        press(page, "Revoke device")
        expect(page.locator("h1 .badge")).to_have_text("revoked")
        press(page, "Delete")
        press(page, "Delete device")
        expect(page.get_by_text("No devices yet")).to_be_visible()
        page.go_back()
        expect(page.get_by_text(f"There is no device {device}.")).to_be_visible()


def test_a_thousand_devices_are_mapped_paged_searched_and_exported(admin, page):
    admin.add_fleet(1000, round_count=100)
    page.goto(admin.coordinator.dashboard_link)
    expect(page.locator(".map circle")).to_have_count(1000)
    page.get_by_text("10 slow").click()
    expect(page.get_by_text("its last round took 9.0 s")).to_have_count(10)
    press(page, "all 1,000")
    press(page, "Next")
    expect(page.locator("tbody a").first).to_have_text("board-00050")

    page.get_by_role("searchbox").press_sequentially("0099")
    expect(page.locator("tbody tr")).to_have_count(11)
    admin.add_device("late-0099")
    expect(page.locator("tbody tr")).to_have_count(12)
    expect(page.get_by_role("searchbox")).to_be_focused()
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert len(download.value.path().read_text().splitlines()) == 1002


def test_the_page_says_when_the_coordinator_is_away_and_recovers(tmp_path, page):
    address = f"127.0.0.1:{free_port()}"
    with running_admin(tmp_path, admin=address) as admin:
        page.goto(admin.coordinator.dashboard_link)
        expect(page.get_by_role("button", name="Pause")).to_be_enabled()
    expect(page.get_by_role("alert")).to_contain_text("The coordinator does not answer")
    expect(page.get_by_role("button", name="Pause")).to_be_disabled()
    with running_admin(tmp_path, admin=address):
        expect(page.get_by_role("status")).to_have_text("waiting")
        expect(page.get_by_role("alert")).to_have_count(0)


def test_a_cohort_shows_who_has_answered_and_why_it_was_aborted(fleet, page):
    settings = {"min_cohort": 2, "deadline_seconds": 999}
    with running_admin(fleet.folder, method_settings=settings) as admin:
        prompt = HandDevice(fleet, "prompt")
        absent = HandDevice(fleet, "absent")
        for device in (prompt, absent):
            device.finish(device.fetch(wait=20))
            device.fetch(cohort_ready=True)
        prompt.finish(prompt.fetch(wait=20, cohort_ready=True))

        page.goto(admin.coordinator.dashboard_link)
        expect(page.locator(".phase")).to_contain_text("Phase 1: train")
        expect(page.locator(".phase")).to_contain_text("1 of 2 answered")
        expect(page.locator(".member.answered")).to_have_text("prompt")
        absent.fetch(leaving=True)
        expect(page.get_by_text("The last one was aborted")).to_be_visible()
        page.get_by_role("link", name="Cohorts").click()
        reason = admin.get("cohorts")["items"][-1]["reason"]
        expect(page.locator("tbody tr").last).to_contain_text(f"abortedtrain{reason}")


def test_a_study_opens_with_who_needs_attention(tmp_path, page):
    with running_admin(tmp_path) as admin:
        add_study(admin)
        page.goto(admin.coordinator.dashboard_link)
        expect(page.locator("main .card h2").first).to_have_text("6 devices need attention")
        expect(page.locator(".troubled li").nth(1)).to_have_text(
            "wearer-05offlinelast seen 6 days ago"
        )
        expect(page.locator(".tile", has_text="Mean F1")).to_contain_text("From 3 of 20 devices")
        expect(page.locator(".gain").last).to_contain_text("up on 19 of 19 devices")
        expect(page.locator(".curve.fit .tick").last).to_have_text(re.compile(r"^\d+ [A-Z]\w+$"))
        press(page, "rounds")
        expect(page.locator(".curve.fit .tick").last).to_have_text("400")

        page.locator(".troubled").get_by_text("wearer-13").click()
        expect(page.locator(".banner")).to_contain_text("5.6 h of its last 24 h")
        expect(page.locator(".faults dt")).to_have_text(["stuck channel", "frozen"])
        titles = set(page.locator("main h2").all_inner_texts())
        assert titles >= {"Last samples", "Worn", "Signal faults", "Fit"}
        assert not titles & {"F1", "Labels", "Mixture", "Confusion"}
        expect(page.locator(".empty")).to_have_count(0)


def test_wearers_by_days_on_a_phone(admin, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(admin.coordinator.dashboard_link)
    page.get_by_role("link", name="Days").click()
    expect(page.get_by_text("No daily totals")).to_be_visible()
    totals = {"2025-03-22": {"constructor": 5}, "2025-03-30": {MARKUP: 61.4, "not_worn": 720}}
    add_days(admin, admin.add_device(MARKUP.ljust(64, "w")), totals)

    expect(page.locator(".stack > span")).to_have_count(2)
    heights = [part.bounding_box()["height"] for part in page.locator(".stack > span").all()]
    assert heights == pytest.approx([40 * 61.4 / 1440, 20], abs=0.1)
    press(page, MARKUP)
    expect(page.locator(".days tbody td")).to_have_text(["·"] * 6 + ["61"])
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    press(page, "Earlier")
    expect(page.locator("main .card h2")).to_have_text("17 Mar 2025 to 23 Mar 2025")
    expect(page.get_by_role("button", name="Earlier")).to_be_disabled()
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert len(download.value.path().read_text().splitlines()) == 4
