"""A watchkeeper at the page: readiness, the service log and a run's cause, on a phone and in US units."""

from playwright.sync_api import expect
from test_page import HOSTILE, PHONE, browser, region  # noqa: F401
from test_people import button, check, sign_in

from rig import Service, Simulator
from rig.hook import Hook
from rig.users import KEYS, add_user

OIL = 'service = [{ name = "Oil change", every = ["250h", "365d"], last = "100h" }]'


def test_an_operator_finds_what_is_wrong_and_records_the_work(tmp_path, browser):  # noqa: F811
    past = ["--write-history", str(tmp_path / "state"), "--past", "3d"]
    with Hook() as hook, Simulator(tmp_path, "--calm", "--devices", "hpm6", *past) as plant:
        for value in ("engine.state standby", "engine.speed 0", "gen.breaker_closed false", "mode manual"):
            plant.tell(f"set dg1 {value}")
        devices = plant.config.replace("address = 1", f"address = 1\n{OIL}")
        tables = KEYS + '[readiness]\ntell_after = "0s"\n' + hook.table() + devices
        with (
            Service(tmp_path, tables, environment={"SGD_UNITS": "us"}) as service,
            browser.new_context(base_url=service.url, viewport=PHONE) as context,
        ):
            add_user(service, "duty")
            page, faults = context.new_page(), []
            page.on("pageerror", faults.append)
            page.goto("/#readiness")
            sign_in(page, "duty")
            expect(region(page, "Readiness")).to_contain_text("It is in manual mode")
            expect(region(page, "Readiness")).to_contain_text("°F")
            hook.await_text("manual mode")
            check(page, "readiness")
            keep_the_log(page)
            plant.tell("set dg1 mode auto")
            expect(region(page, "Readiness")).not_to_contain_text("Not ready")

            page.goto("/#runs")
            button(page, "Correct the cause").click()
            page.get_by_role("form").get_by_role("combobox").select_option("test")
            check(page, "cause")
            button(page, "Save").click()
            expect(region(page, "Runs")).to_contain_text("duty")
            region(page, "Runs").get_by_role("link", name="Sheet").first.click()
            expect(page.locator("report-sheet")).to_contain_text("test (corrected by duty)")
            check(page, "test-sheet")
            assert faults == []


def keep_the_log(page):
    due, log = region(page, "Service due"), region(page, "Service log")
    expect(due).to_contain_text("over")
    button(due, "Oil change done").click()
    page.get_by_label("Hour meter").fill("999999")
    button(page, "Save").click()
    expect(page.get_by_role("form").get_by_role("alert")).to_contain_text("that the meter shows")
    check(page, "work")
    page.get_by_label("Hour meter").fill("")
    page.get_by_label("Note").fill(HOSTILE)
    button(page, "Save").click()
    expect(log).to_contain_text(HOSTILE)
    expect(due).to_contain_text("250.0 h or 365 days left")

    button(log, "Correct").click()
    page.get_by_label("Note").fill("15W-40")
    button(page, "Save").click()
    expect(log).to_contain_text("corrected by")
    button(log, "Strike out").click()
    button(page.get_by_role("form"), "Strike out").click()
    expect(due).to_contain_text("over")
    log.scroll_into_view_if_needed()
    check(page, "service-log")

    page.goto("/#device?name=dg1")
    button(page, "Log work").click()
    page.get_by_label("What was done").fill("New fan belt")
    button(page, "Save").click()
    expect(page.get_by_role("form")).to_have_count(0)
    page.goto("/#readiness")
    expect(log).to_contain_text("New fan belt")
