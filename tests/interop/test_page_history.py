"""The page's views of the past in Chromium in Tokyo, for a site in New York with more rows than a page holds."""

import csv
import json
import re
import sqlite3
import subprocess
import urllib.parse
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect
from test_page import HOSTILE, PHONE, browser, follow, page, region  # noqa: F401

from rig import ROOT, SGD, Service, Simulator, fetch, wait_for
from rig.browser import await_drawn, repeat_journal, repeat_log

ZONE = {"SGD_TIME_ZONE": "America/New_York"}
SITE = ZoneInfo("America/New_York")
HOUR_MS = 3_600_000

# With the original, a record of each of two trips and 210 events every three hours.
COPIES = 59


@pytest.fixture(scope="module")
def sgd(tmp_path_factory):
    """dg1 works shifts, and dg2 stands by for the mains. dg3 has a name that is markup, and its old name has a past."""
    folder = tmp_path_factory.mktemp("history")
    past = ["--write-history", str(folder / "state"), "--past", "10d"]
    with (
        Simulator(folder, "--devices", "hpm6,hgm9420,hpm6", *past) as plant,
        Service(folder, plant.config.replace('"dg3"', json.dumps(HOSTILE)), environment=ZONE) as service,
    ):
        service.await_online()
        plant.tell("raise dg3 trip emergency_stop")
        wait_for(lambda: service.get("/api/trips"), "the first trip")
        plant.tell("storm dg1")
        wait_for(lambda: len(service.get("/api/events")) > 200, "the storm")
        plant.tell("calm dg1")
        plant.tell("ack dg1")
        wait_for(lambda: service.get("/api/trips")[-1]["state"] == "over", "its end")
        service.stop()
        with closing(sqlite3.connect(service.state / "journal.db")) as journal, journal:
            journal.execute("DELETE FROM events WHERE id > 210")
        repeat_journal(service.state, COPIES, 3 * HOUR_MS)
        repeat_log(service.state, 21, timedelta(days=10))
        service.start()
        service.await_online()
        yield service


def walk(page, name, rows):  # noqa: F811
    """The text of a panel's rows on every page."""
    found = []
    while True:
        expect(region(page, name).locator("footer")).to_contain_text(re.compile("Older|oldest"), timeout=90_000)
        found += region(page, name).locator(rows).all_inner_texts()
        older = region(page, name).get_by_role("link", name="Older")
        if not older.count():
            expect(region(page, name)).to_contain_text("These are the oldest.")
            return found
        address = older.get_attribute("href")
        older.click()
        expect(region(page, name).locator(f"footer a[href='{address}']")).to_have_count(0)


def downloaded(page, name):  # noqa: F811
    with page.expect_download() as download:
        region(page, name).get_by_role("link", name="Download CSV").click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def at_the_site(rfc3339, pattern):
    return datetime.fromisoformat(rfc3339).astimezone(SITE).strftime(pattern)


def command(sgd, *arguments):
    call = [SGD, *arguments, "--config", sgd.config]
    return subprocess.run(call, env=ZONE | {"TZ": "Asia/Tokyo"}, capture_output=True, text=True).stdout


def test_every_trip_is_listed_once_by_its_first_alarm(page, sgd):  # noqa: F811
    trips = sgd.get("/api/trips?limit=6")
    assert [trip["device"] for trip in trips] == [HOSTILE, "dg1"] * 3
    assert all(trip["id"] == trip["record"] and trip["summary"] for trip in trips)
    page.goto("/#trips?" + urllib.parse.urlencode({"device": HOSTILE}))
    expect(page.locator("main#trips")).to_be_visible()
    shown = walk(page, "Trips and shutdowns", "li")
    assert len(set(shown)) == len(shown) == COPIES + 1
    assert all("Emergency stop" in row for row in shown)


def test_runs_and_outages_are_whole_on_the_page_and_in_their_downloads(page, sgd):  # noqa: F811
    follow(page, "Runs")
    for name, arguments, a_page in [("Runs", [], 50), ("Mains outages", ["--outages"], 20)]:
        logged = json.loads(command(sgd, "runs", "--json", *arguments))
        past = [row for row in logged if row["simulated"]]
        assert len(past) > 2 * a_page
        assert sum("Simulated" in row for row in walk(page, name, "tbody tr")) == len(past)
        rows = [(row["device"], row["start"]) for row in downloaded(page, name) if row["simulated"] == "true"]
        assert sorted(rows) == sorted((row["device"], row["start"]) for row in past)


def test_a_download_has_every_event_and_a_page_links_to_the_next(page, sgd):  # noqa: F811
    follow(page, "Events")
    # The plant goes on adding events, so only the copies are compared.
    count = 210 * (COPIES + 1)
    ids = [int(row["id"]) for row in downloaded(page, "Events")][:count]
    assert ids == [int(line.split()[0]) for line in command(sgd, "events").splitlines()[1 : count + 1]]
    assert len(ids) == count
    for query, link in {
        "limit=7": f'<?limit=7&after={ids[7] - 1}>; rel="next"',
        f"before={ids[20]}&newest=true&limit=7": f'<?newest=true&limit=7&before={ids[12] + 1}>; rel="next"',
        f"before={ids[7]}&limit=7": None,
    }.items():
        assert page.request.get(f"/api/events?{query}").headers.get("link") == link


def test_a_device_that_has_left_the_config_keeps_its_past(page):  # noqa: F811
    page.goto("/#device?name=dg3")
    expect(region(page, "dg3")).to_contain_text("no longer in the config")
    follow(page, "Its history")
    follow(page, "Week")
    expect(region(page, "History").locator(".legend")).to_contain_text(re.compile(r"dg3\s*0 to [1-9]"))
    page.goto("/#events?device=dg3")
    expect(page.get_by_label("Device").locator(":checked")).to_have_text("dg3 (not in the config)")


def test_the_page_its_downloads_and_the_commands_give_the_sites_time(page, sgd):  # noqa: F811
    start = sgd.get("/api/outages")[-1]["start"]
    follow(page, "Runs")
    expect(region(page, "Mains outages").get_by_role("cell").first).to_have_text(
        at_the_site(start, "%-d %b %Y %H:%M %Z")
    )
    assert re.fullmatch(at_the_site(start, r"%F %T\.\d{3} %Z"), downloaded(page, "Mains outages")[0]["site_start"])
    assert at_the_site(start, "%F %H:%M %Z") in command(sgd, "runs", "--outages", "--last", "1")
    expect(page.get_by_role("contentinfo")).to_contain_text("America/New_York")

    trips = sgd.get("/api/events?class=trip&alarm=emergency_stop")
    day = at_the_site(trips[len(trips) // 2]["time"], "%F")
    stops = [trip for trip in trips if trip["device"] == HOSTILE and at_the_site(trip["time"], "%F") == day]
    page.goto(f"/#events?from={day}&to={day}&class=trip&kind=alarm")
    page.get_by_label("Device").select_option(HOSTILE)
    times = [at_the_site(trip["time"], "%-d %b %Y %T %Z") for trip in stops]
    expect(region(page, "Events").locator("li time")).to_have_text(times[::-1])
    listed = command(sgd, "events", "--device", HOSTILE, "--alarm", "emergency_stop", "--since", day, "--until", day)
    assert re.findall(r"\d\d:\d\d:\d\d", listed) == [at_the_site(trip["time"], "%T") for trip in stops]


def test_the_doubled_hour_is_readable(page):  # noqa: F811
    # New York's clocks went back at 06:00 UTC on that day.
    until = int(datetime(2025, 11, 2, 6, 40, tzinfo=UTC).timestamp() * 1000)
    page.goto(f"/#history?length={80 * 60_000}&until={until}")
    expect(region(page, "History")).to_contain_text("2 Nov 2025 01:20 EDT to 01:40 EST")
    expect(page.locator(".range g.grid text")).to_have_text(["01:30 EDT", "01:00 EST", "01:30 EST"])
    page.goto("/#history?from=2025-11-02&to=2025-11-02")
    expect(region(page, "History")).to_contain_text("2 Nov 2025 00:00 EDT to 3 Nov 2025 00:00 EST")


def test_a_plot_says_its_step_and_zooms_by_a_short_drag_and_by_keys(page):  # noqa: F811
    page.goto(f"/#history?length={31 * 24 * HOUR_MS}")
    expect(region(page, "History")).to_contain_text("the mean of each 1 hour")
    plot = page.locator(".range .canvas")
    # The cursor begins in the middle, and only the last ten days have values.
    for _ in range(20):
        plot.press("ArrowRight")
    expect(page.locator(".range figcaption time")).to_have_text(re.compile(r"Mean of .* \d\d:00 E.T to .*\d\d:00 E.T"))
    plot.press("+")
    expect(page).to_have_url(re.compile(f"length={31 * 12 * HOUR_MS}"))
    await_drawn(page)
    page.keyboard.press("-")
    expect(page).to_have_url(re.compile(f"length={31 * 24 * HOUR_MS}"))

    box = plot.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 300 + box["width"] * 6 / (31 * 24), box["y"] + 50)
    page.mouse.up()
    expect(page).not_to_have_url(re.compile(f"length={31 * 24 * HOUR_MS}"))
    assert int(re.search(r"length=(\d+)", page.url)[1]) == pytest.approx(6 * HOUR_MS, rel=0.15)


def test_the_report_prints_whole_and_outlives_a_restart(page, sgd):  # noqa: F811
    follow(page, "Report")
    report = page.locator("report-sheet article")
    expect(report).to_contain_text("so far")
    sgd.stop()
    try:
        page.get_by_label("Month").select_option(index=1)
        expect(region(page, "Report")).to_contain_text("sgd does not answer")
    finally:
        sgd.start()
    month = page.get_by_label("Month").input_value()
    expect(report).to_contain_text(datetime.strptime(month, "%Y-%m").strftime("%B %Y"))
    headings = re.findall("<h2>(.*?)</h2>", fetch(f"{sgd.url}/api/report?month={month}&format=html"))
    printed = subprocess.run(["pdftotext", "-", "-"], input=page.pdf(), capture_output=True, check=True).stdout.decode()
    assert len(headings) > 4 and all(text in printed for text in [*headings, "Made by sgd"])


@pytest.mark.parametrize(("theme", "size"), [("light", {"width": 1280, "height": 800}), ("dark", PHONE)])
def test_every_view_passes_axe_and_fits_the_screen(page, sgd, theme, size):  # noqa: F811
    page.emulate_media(color_scheme=theme)
    page.set_viewport_size(size)
    page.evaluate((ROOT / "tests/js/node_modules/axe-core/axe.min.js").read_text())
    record = sgd.get("/api/trips?newest=true&limit=2")[0]["id"]
    for view in (
        *(
            "plant",
            "alarms",
            "events?kind=latch&class=trip",
            "trips?before=400",
            "history",
            "runs?device=dg2",
            "report",
            "readiness",
            "links",
        ),
        *("device?name=dg2&search=volt", "trend?device=dg1&key=gen.frequency", f"record?id={record}"),
    ):
        page.goto(f"/#{view}")
        expect(page.locator(f"main#{view.split('?')[0]}")).to_be_visible()
        await_drawn(page)
        found = page.evaluate("axe.run({ resultTypes: ['violations'] })")["violations"]
        assert [(fault["id"], fault["nodes"][0]["html"]) for fault in found] == [], view
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], view
    for tab in page.get_by_role("navigation").get_by_role("link").all():
        expect(tab).to_be_in_viewport(ratio=1)


def test_a_plot_takes_more_values_and_zooms(page):  # noqa: F811
    follow(page, "History")
    follow(page, "Week")
    plots = region(page, "History").get_by_role("figure")
    expect(plots.locator(".legend")).to_contain_text(re.compile(r"dg1\s*0 to \d+"))
    expect(region(page, "History")).to_contain_text("Simulated past")
    page.get_by_label("Add a value").select_option("battery.voltage")
    expect(plots).to_have_count(2)

    box = plots.first.locator(".canvas").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 3 / 4, box["y"] + 50)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"until=\d"))
    assert int(re.search(r"length=(\d+)", page.url)[1]) == pytest.approx(3.5 * 86_400_000, rel=0.01)


def test_a_run_leads_to_its_plot(page):  # noqa: F811
    follow(page, "Runs")
    page.get_by_label("Device").select_option("dg2")
    test_run = region(page, "Runs").get_by_role("row").filter(has_text=re.compile("Test")).first
    expect(test_run).to_contain_text(re.compile(r"1\d\.\d ±\s0\.5\ss.*35 min"))
    expect(region(page, "Mains outages")).to_contain_text("47 min")
    test_run.get_by_role("link").first.click()
    expect(region(page, "History").locator(".legend")).to_contain_text(re.compile(r"^dg2\s*0 to [1-9]\d+$"))


def test_the_report_is_labelled_and_its_names_are_text(page):  # noqa: F811
    follow(page, "Report")
    report = page.locator("report-sheet article")
    expect(report).to_contain_text("SIMULATED")
    expect(report).to_contain_text(HOSTILE)
    expect(report.locator("img")).to_have_count(0)
