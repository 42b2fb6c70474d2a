"""Reports of a running service: what it has just seen, what it cannot know, and the page on paper."""

import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from playwright.sync_api import Browser
from test_page import browser  # noqa: F401

from rig import SGD, Service, Simulator, fetch, wait_for

# A4 less its margins of 14 mm, in CSS pixels.
PAPER_WIDTH = round((210 - 2 * 14) / 25.4 * 96)


@pytest.fixture
def standing(tmp_path: Path) -> Iterator[tuple[Simulator, Service]]:
    with Simulator(tmp_path, "--calm", "--devices", "hgm9420") as plant:
        for setting in ["engine.speed 0", "engine.state standby", "gen.breaker_closed false", "engine.run_time 1260"]:
            plant.tell(f"set dg1 {setting}")
        with Service(tmp_path, plant.config, environment={"SGD_TIME_ZONE": "Asia/Kolkata"}) as service:
            wait_for(lambda: figures(service)["hour_meter_end"], "the hour meter")
            yield plant, service


def figures(service: Service) -> Any:
    return service.get("/api/report?since=1h")["devices"][0]


def test_a_replaced_controller_and_a_trip_at_standstill_are_shown(standing: tuple[Simulator, Service]) -> None:
    plant, service = standing
    plant.tell("set dg1 mains.normal true")
    plant.tell("raise dg1 shutdown emergency_stop")
    wait_for(lambda: figures(service)["standstill_trips"] == 1, "the trip")
    plant.tell("set dg1 engine.run_time 2")
    # A stopped HGM9420 has its hour meter read once a minute, and a lower reading must be borne out.
    [change] = wait_for(lambda: figures(service)["meter_changes"], "the new meter", 300)
    found = figures(service)
    assert (change["from"], change["to"], found["hour_meter_start"], found["hour_meter_end"]) == (1260, 2, 1260, 2)
    assert (found["trips"], found["run_hours"]) == (0, 0)
    page = fetch(f"{service.url}/api/report?since=1h&format=html")
    assert all(words in page for words in ["Replaced controllers", "at standstill: dg1 (1)", "(Asia/Kolkata)"])


def test_a_month_before_the_journal_has_no_count_of_alarms(standing: tuple[Simulator, Service]) -> None:
    plant, service = standing
    plant.tell("raise dg1 warning input_1")
    wait_for(lambda: service.get("/api/report?since=1h")["alarms"]["raised"] == 1, "the alarm")
    alarms = service.get("/api/report?month=last")["alarms"]
    assert [alarms[key] for key in ["raised", "per_hour", "flood_share", "most_stale_in_a_day"]] == [None] * 4
    page = fetch(f"{service.url}/api/report?month=last&format=html")
    assert "<td>Alarms an hour</td><td>-</td>" in page and "Not known: the journal has no event from before" in page


def test_a_report_says_what_has_been_lost_of_its_period(standing: tuple[Simulator, Service]) -> None:
    plant, service = standing
    plant.tell("raise dg1 warning input_1")
    wait_for(lambda: service.get("/api/events?class=warning"), "the alarm")
    service.stop(signal.SIGTERM)
    for file in service.state.glob("journal.db*"):
        file.unlink()
    service.start()
    assert wait_for(lambda: service.get("/api/report?since=1h")["lost"], "the loss")[0]["what"] == "events"
    assert "INCOMPLETE: stored data was lost: events" in fetch(f"{service.url}/api/report?since=1h&format=html")


def test_no_table_is_wider_than_the_paper(tmp_path: Path, browser: Browser) -> None:  # noqa: F811
    state = str(tmp_path / "state")
    with Simulator(tmp_path, "--devices", "hgm9420:2", "--write-history", state, "--past", "64d"):
        report = subprocess.check_output([SGD, "report", "--state-dir", state, "--month", "last", "--html"], text=True)
    assert "Counts as" in report
    with browser.new_page() as page:
        page.set_viewport_size({"width": PAPER_WIDTH, "height": 1000})
        page.emulate_media(media="print")
        page.set_content(report.replace("dg1", "W" * 64))
        assert page.evaluate("document.documentElement.scrollWidth") <= PAPER_WIDTH
