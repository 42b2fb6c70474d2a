"""Two people at the page at once, and an escalation through a kill and a wrong clock."""

import glob
import os
import signal

import pytest
from playwright.sync_api import expect
from test_page import HOSTILE, PHONE, browser, card, region  # noqa: F401

from rig import ROOT, Broker, Service, Simulator, Subscriber, wait_for
from rig.hook import Hook
from rig.users import KEYS, PASSWORD, add_user, post


@pytest.fixture
def plant(tmp_path):
    with Simulator(tmp_path, "--calm", "--devices", "hpm6:2") as simulator:
        yield simulator


def sign_in(page, name, password=PASSWORD):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_label("Password").press("Enter")


def button(within, name):
    return within.get_by_role("button", name=name).first


def check(page, name):
    """It passes axe-core and fits the screen. `SGD_SCREENSHOTS` names a folder for a picture of it."""
    page.evaluate((ROOT / "tests/js/node_modules/axe-core/axe.min.js").read_text())
    assert page.evaluate("axe.run({ resultTypes: ['violations'] })")["violations"] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    if folder := os.environ.get("SGD_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def test_two_people_see_each_others_work_and_a_link_takes_two_taps(tmp_path, plant, browser):  # noqa: F811
    with (
        Hook() as hook,
        Service(tmp_path, KEYS + 'public_url = "http://sgd.example/"\n' + hook.table() + plant.config) as service,
        browser.new_context(base_url=service.url) as desk_context,
        browser.new_context(base_url=service.url, viewport=PHONE, color_scheme="dark") as phone_context,
    ):
        desk, phone, faults = desk_context.new_page(), phone_context.new_page(), []
        for page in (desk, phone):
            page.on("pageerror", faults.append)
        desk.goto("/#alarms")
        expect(desk.get_by_text("sgd user add NAME")).to_be_visible()
        for name in ("chief", "duty"):
            add_user(service, name)
        sign_in(desk, "chief", "a wrong guess")
        expect(desk.get_by_text("The name or the password is wrong.")).to_be_visible()
        sign_in(desk, "chief")
        expect(desk.get_by_text("No active alarms.")).to_be_visible()
        phone.goto("/")
        expect(phone.get_by_label("Password")).to_be_visible()
        check(phone, "sign-in")
        sign_in(phone, "Duty")
        expect(phone.get_by_text("Signed in as duty (operator)")).to_be_visible()

        plant.tell("raise dg1 trip emergency_stop")
        link = hook.await_text("TRIP").json()["text"].splitlines()[-1]
        phone.goto("/" + link.removeprefix("http://sgd.example/"))
        expect(phone.get_by_text("Nobody has accepted this.")).to_be_in_viewport()
        desk.reload()
        expect(desk.get_by_text("New trip")).to_be_visible()
        check(phone, "record")
        check(desk, "banner")
        button(region(phone, "Trip record"), "Accept").click()
        expect(desk.get_by_text("New trip")).to_have_count(0)
        expect(region(desk, "Active alarms").get_by_text("Accepted by duty")).to_be_visible()
        hook.await_text("Accepted by duty")

        # An alarm that comes meanwhile changes neither what is typed nor the address.
        button(phone, "Add a note").click()
        phone.get_by_label("Note", exact=True).fill(HOSTILE)
        plant.tell("raise dg2 warning earth_fault_1")
        link = hook.await_text("dg2 warning").json()["text"].splitlines()[-1]
        check(phone, "note")
        button(phone, "Save").click()
        desk.goto("/#trips")
        expect(desk.get_by_text(HOSTILE)).to_be_visible()
        assert "img" not in phone.url

        phone.goto("/" + link.removeprefix("http://sgd.example/"))
        expect(phone.get_by_text("Nobody has accepted this.")).to_be_in_viewport()
        button(phone, "Shelve").click()
        phone.get_by_label("Reason").fill("wet sensor")
        phone.get_by_role("form").get_by_role("button", name="Shelve").click()
        desk.goto("/#device?name=dg1")
        button(desk, "Maintenance of dg1").click()
        desk.get_by_label("Reason").fill("oil change")
        check(desk, "maintenance")
        button(desk, "Begin").click()
        desk.goto("/#plant")
        expect(card(desk, "dg1").get_by_text("Maintenance")).to_be_visible()
        expect(region(desk, "Active alarms").get_by_text("by duty until")).to_be_visible()
        check(desk, "silences")
        check(phone, "device")

        service.stop(signal.SIGKILL)
        service.start()
        desk.get_by_role("button", name="End the maintenance of dg1", exact=True).click()
        expect(card(desk, "dg1").get_by_text("Maintenance")).to_have_count(0)
        button(phone, "Sign out").click()
        expect(phone.get_by_label("Password")).to_be_visible()
        assert faults == []


def test_a_viewer_cannot_put_a_trip_away(tmp_path, plant, browser):  # noqa: F811
    with (
        Service(tmp_path, KEYS + "open_reading = true\n" + plant.config) as service,
        browser.new_context(base_url=service.url) as context,
    ):
        add_user(service, "bridge", "viewer")
        plant.tell("raise dg1 trip emergency_stop")
        page = context.new_page()
        page.goto("/")
        button(page, "Accept the trip of dg1").click()
        sign_in(page, "bridge")
        expect(page.get_by_text("Signed in as bridge (viewer)")).to_be_visible()
        expect(page.get_by_text("New trip")).to_be_visible()
        expect(page.get_by_role("button", name="Accept").or_(button(page, "Seen"))).to_have_count(0)


def test_only_what_nobody_accepted_escalates_though_sgd_is_killed_and_its_clock_set_back(tmp_path, plant):
    with Hook() as first, Hook() as second, Broker(tmp_path) as broker, Subscriber(broker, "sgd/#") as historian:
        tables = KEYS + "open_reading = true\n" + broker.table + first.table() + second.table('after = "10s"')
        with Service(tmp_path, tables + plant.config) as service:
            add_user(service, "duty")
            post(service, "duty", "/api/devices/dg2/shelve", {"alarm": "input_1", "for": "1h", "reason": "loose wire"})
            service.await_online()
            for directive in ("raise dg2 trip input_1", "raise dg1 trip emergency_stop"):
                plant.tell(directive)
            (trip,) = wait_for(lambda: service.get("/api/events?device=dg1&alarm=emergency_stop"), "the trip")
            post(service, "duty", f"/api/events/{trip['id']}/accept", {})
            plant.tell("raise dg2 trip earth_fault_1")
            first.await_text("Earth fault")
            plant.tell("clear dg2 trip earth_fault_1")
            wait_for(lambda: service.get("/api/events?alarm=earth_fault_1")[1:], "its end")

            service.stop(signal.SIGKILL)
            (library,) = glob.glob("/usr/lib/*/faketime/libfaketime.so.1")
            service.environment = {"LD_PRELOAD": library, "FAKETIME": "-30d", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
            service.start()
            assert "(not accepted in 10 s)" in second.await_text("Earth fault").json()["text"]
            assert {event["alarm"] for event in second.events()} == {"earth_fault_1"}
            assert "input_1" not in {event.get("alarm") for event in first.events()}
            (silence,) = service.get("/healthz")["silences"]
            assert silence["until"] < silence["since"]

            def published():
                events = [message.json() for message in historian.messages if message.topic.endswith("/events")]
                return {(event["kind"], event.get("by") or event.get("silenced")) for event in events}

            wanted = {("shelved", "duty"), ("accepted", "duty"), ("alarm", "shelved")}
            wait_for(lambda: wanted <= published(), "the actions and the marked alarm at the broker")
