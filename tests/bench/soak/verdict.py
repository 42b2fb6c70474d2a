"""Compares what the simulator did with what the historian and the webhook received, and with the run log.
A fault is counted in capitals."""

import sqlite3
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import zip_longest
from typing import Any

from bench.soak.consumers import Consumers
from bench.soak.upsets import ALARMS, BRIEF, DAY, Key, Plant, Soak, hold
from rig import seconds, wait_for
from rig.hook import Hook

# An HGM9420 takes one request each half second, and has five alarm fields to be read after an outage.
RECOVERY = 5.0

# A simulated set stops within this many seconds of being told to.
WINDING_DOWN = 20


def true_time(text: str) -> float:
    stamp = seconds(text)
    return stamp - DAY * round((stamp - time.time()) / DAY)


def was_blind(soak: Soak, device: str, start: float, end: float) -> bool:
    """Whether upsets, and the time to recover from them, left too little of this span to be read in."""
    spans = sorted((begin, over + RECOVERY) for prefix, begin, over in soak.blind if device.startswith(prefix))
    for begin, over in spans:
        if min(begin, end) - start >= hold(device):
            return False
        start = max(start, over)
    return end - start < hold(device)


def was_carried(soak: Soak, plant: Plant, at: float) -> bool:
    """Whether a set of this plant had long been running then, with no trip."""
    for device, runs in plant.simulator.tell("runs")["runs"].items():
        spans = [(seconds(start), seconds(end) if end else float("inf")) for start, end in runs]
        trips = [times for key, times in soak.toggles.items() if key[0] == plant.prefix + device and "trip" in key[1]]
        before = [[time for time in times if time <= at] for times in trips]
        is_sound = all(len(times) % 2 == 0 and max(times, default=0) < at - 2 * WINDING_DOWN for times in before)
        if is_sound and any(start + 2 * WINDING_DOWN < at < end - WINDING_DOWN for start, end in spans):
            return True
    return False


def compare(soak: Soak, events: list[Any]) -> Counter[str]:
    """Pairs each named edge with the last toggle before it that went its way."""
    tally: Counter[str] = Counter()
    seen: dict[Key, list[int]] = defaultdict(list)
    for event in events:
        if event["device"] == "main" or event.get("alarm") == "load_unsupplied":
            if "record" in event:
                plant = soak.plants[0 if event["device"] == "main" else -1]
                tally["FALSE" if was_carried(soak, plant, true_time(event["time"])) else "losses of power"] += 1
        # A self-locked bit may rise with no name behind it, if its alarm came and went unseen.
        elif event["kind"] == "alarm" and not (
            event["alarm"] == "unidentified" and event["class"] in dict(ALARMS + BRIEF)
        ):
            key, at = (event["device"], event["class"], event["alarm"]), true_time(event["time"])
            parity = 0 if event["edge"] == "raised" else 1
            causes = [n for n, when in enumerate(soak.toggles.get(key, [])) if n % 2 == parity and when <= at + 0.002]
            last = seen[key][-1] if seen[key] else -1
            if causes and causes[-1] > last and last % 2 != parity:
                seen[key].append(causes[-1])
                tally["matched"] += 1
                tally["of them brief"] += key[1:] in BRIEF
            else:
                tally["FALSE"] += 1
                print("false:", event)
    tally["unconfirmed"] = sum(event["kind"] == "unconfirmed" for event in events)
    for key, times in soak.toggles.items():
        # An edge is also missed if the one before it was: the alarm seemed to stay as it was.
        excused = False
        for n, (start, end) in enumerate(zip(times, [*times[1:], float("inf")], strict=True)):
            if n in seen[key]:
                excused = False
            elif key[1:] not in BRIEF and (excused or was_blind(soak, key[0], start, end)):
                tally["unseen while down"] += 1
                excused = not excused
            else:
                tally["LOST"] += 1
                print("lost:", key, n, start, [span for span in soak.blind if abs(span[2] - start) < 20])
    return tally


def is_row_of(soak: Soak, row: Any, run: list[str | None]) -> bool:
    """Each end may be out by the time that it takes to read the set, or by what the row says that it did not see."""

    def agree(logged: str | None, true: str | None) -> bool:
        if logged is None or true is None:
            return logged == true
        earlier, later = sorted([true_time(logged), seconds(true)])
        return was_blind(soak, row["device"], earlier, later) or later - earlier <= row["unseen_seconds"]

    return agree(row["start"], run[0]) and agree(row["end"], run[1])


def compare_runs(soak: Soak) -> Counter[str]:
    """Each run of the simulator must be one row of the run log."""
    tally: Counter[str] = Counter()
    for plant in soak.plants:
        for device, runs in plant.simulator.tell("runs")["runs"].items():
            rows = soak.service.get(f"/api/runs?device={plant.prefix}{device}")
            rows.sort(key=lambda row: true_time(row["start"]))
            for row, run in zip_longest(rows, runs):
                if row and run and is_row_of(soak, row, run):
                    tally["runs matched"] += 1
                else:
                    tally["RUNS WRONG"] += 1
                    print("run:", plant.prefix + device, run, row and {**row, "trips": len(row["trips"])})
    return tally


def first_arrivals(arrivals: list[Any], tally: Counter[str]) -> list[Any]:
    first: dict[int, Any] = {}
    for event in arrivals:
        if event["id"] in first:
            tally["repeats" if first[event["id"]] == event else "ID REUSED"] += 1
        else:
            tally["OUT OF ORDER"] += event["id"] < next(reversed(first), 0)
            first[event["id"]] = event
    return list(first.values())


def judge(soak: Soak, arrivals: Callable[[], list[Any]], hook: Hook, consumers: Consumers | None) -> Counter[str]:
    soak.service.await_online()
    time.sleep(WINDING_DOWN + hold("gw-"))
    last = soak.service.get("/healthz")["last_event"]
    with suppress(TimeoutError):
        wait_for(lambda: any(event["id"] >= last for event in arrivals()), "the last event", 120)
    tally: Counter[str] = Counter()
    events = first_arrivals(arrivals(), tally)
    with closing(sqlite3.connect(soak.service.state / "journal.db")) as journal:
        journalled = {number for (number,) in journal.execute("SELECT id FROM events WHERE id <= ?", [last])}
    tally.update(compare(soak, events), events=len(events))
    for number in sorted(journalled - {event["id"] for event in events}):
        tally["UNDELIVERED"] += 1
        print("undelivered:", number)

    raised = (event for event in events if event["kind"] == "alarm" and event["edge"] == "raised")
    trips = {event["id"] for event in raised if event["class"] == "trip"}

    def untold() -> set[int]:
        return trips - {event["id"] for event in hook.events()}

    with suppress(TimeoutError):
        wait_for(lambda: not untold(), "the last trip to be told", 120)
    tally.update(trips=len(trips), UNTOLD=len(untold()))

    tally.update(compare_runs(soak))
    if consumers:
        tally.update(consumers.judge(events))

    samples = soak.lives[-1]
    third = max(1, len(samples) // 3)
    (early_mb, early_fds), (late_mb, late_fds) = (
        [statistics.median(column) for column in zip(*part, strict=True)]
        for part in (samples[-2 * third :][:third], samples[-third:])
    )
    print(f"In the last life's middle and last third: {early_mb:.1f} and {late_mb:.1f} MB,", end=" ")
    print(f"{early_fds:.0f} and {late_fds:.0f} descriptors")
    tally["GROWTH"] = int(late_mb > early_mb + 4 or late_fds > early_fds + 4)
    return tally
