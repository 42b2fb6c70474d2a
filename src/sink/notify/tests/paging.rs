//! A night on a ship with a chain of three targets, in simulated time.

use super::super::paging::{Paging, Present};
use super::*;
use crate::model::{Acceptance, Handling, Occurrence, Response, Scope, Silencing};
use crate::plant::ActiveAlarm;

const CHAIN: &str = "
    http.users_file = 'users'
    [[notify]]
    name = 'duty'
    url = 'http://localhost/1'
    hours = '22:00-06:00'
    [[notify]]
    name = 'second'
    url = 'http://localhost/2'
    after = '10m'
    [[notify]]
    name = 'chief'
    url = 'http://localhost/3'
    after = '25m'
    classes = 'warning'
    [[bus]]
    link = 'tcp://localhost'
    device = [{ name = 'dg1', model = 'hpm6', address = 1 }]
";

/// It begins at 03:00. The journal is a list, and the pager of each target has its cursor in it.
struct Night {
    targets: Vec<(NotifyConfig, Paging)>,
    journal: Vec<Event>,
    handling: Handling,
    minute: u64,
    /// By how much the wall clock is wrong.
    clock_error_ms: i64,
    told: Vec<String>,
}

impl Night {
    fn new() -> Self {
        let surroundings =
            Surroundings { environment: [("HOME".into(), "/".into())].into(), ..Surroundings::default() };
        let targets = Config::parse(CHAIN, &surroundings).unwrap().notify;
        let targets = targets.into_iter().map(|target| (target.clone(), Paging::new(target))).collect();
        let (journal, handling, told) = Default::default();
        Self { targets, journal, handling, minute: 0, clock_error_ms: 0, told }
    }

    fn present(&self) -> Present {
        let steady_ms = self.minute * 60_000;
        Present {
            steady_ms,
            time: Time(NIGHT.0 + steady_ms as i64 + self.clock_error_ms),
            zone: TimeZone::UTC,
        }
    }

    fn each(&mut self, mut step: impl FnMut(&mut Paging, &Present) -> Vec<Notice>) {
        let present = self.present();
        for (target, paging) in &mut self.targets {
            let line = |notice: Notice| {
                format!("{} {}: {}", self.minute, target.name, notice.headline(&notice.text))
            };
            self.told.extend(step(paging, &present).into_iter().map(line));
        }
    }

    fn until(&mut self, minute: u64) -> &mut Self {
        while self.minute < minute {
            self.minute += 1;
            self.each(Paging::due);
        }
        self
    }

    fn happens(&mut self, change: Change, text: &str) -> Event {
        let (id, present) = (self.journal.len() as u64 + 1, self.present());
        let record = change.raised().filter(|alarm| alarm.class.trips()).map(|_| id);
        let mut event = Event { id, record, ..Event::new("dg1".into(), present.time, change, text.into()) };
        self.handling.apply(&mut event, present.steady_ms);
        self.journal.push(event.clone());
        self.each(|paging, present| paging.take(event.clone(), None, present));
        event
    }

    fn alarm(&mut self, edge: Edge, class: AlarmClass, id: &str) -> Event {
        self.happens(Change::Alarm { edge, alarm: Alarm::new(class, id) }, id)
    }

    fn accept(&mut self, event: &Event) {
        let response = Response { event: event.id, trip: event.record, by: "second".into() };
        let seconds = (self.present().steady_ms - event.steady_ms.unwrap()) as f64 / 1000.0;
        let acceptance =
            Acceptance { response, note: None, seconds, accepts: Occurrence::from(event).into() };
        self.happens(Change::Accepted(acceptance), "accepted");
    }

    fn maintenance(&mut self, ended: bool) {
        let (by, reason, until) = ("second".into(), "".into(), self.present().time.plus(seconds(86_400.0)));
        self.happens(
            Silencing { scope: Scope::default(), ended, by, reason, until, standing: vec![] }.into(),
            "",
        );
    }

    /// Each target loses its memory, and takes the events after its cursor again.
    fn restart(&mut self) {
        let (journal, targets) =
            (self.journal.clone(), self.targets.iter().map(|(target, _)| target.clone()));
        let mut targets = Vec::from_iter(targets).into_iter();
        self.each(|paging, present| {
            let cursor = std::mem::replace(paging, Paging::new(targets.next().unwrap())).settled();
            paging.taken = cursor;
            let events = journal.iter().filter(|event| Some(event.id) > cursor);
            events.flat_map(|event| paging.take(event.clone(), None, present)).collect()
        });
    }

    /// The targets that would be reminded of this alarm.
    fn reminded(&self, class: AlarmClass, id: &str) -> Vec<&str> {
        let active = || ActiveAlarm { alarm: Alarm::new(class, id), text: id.into(), since: NIGHT };
        let reminds =
            |paging: &Paging| paging.reminder(&"dg1".into(), active(), Some(&self.handling), &self.present());
        self.targets
            .iter()
            .filter(|(_, paging)| reminds(paging).is_some())
            .map(|(target, _)| &*target.name)
            .collect()
    }
}

#[test]
fn a_trip_goes_up_the_chain_until_it_is_accepted_and_those_who_were_paged_hear_who_has_it() {
    let mut night = Night::new();
    let trip = night.alarm(Raised, Shutdown, "Overspeed");
    assert_eq!(night.until(9).reminded(Shutdown, "Overspeed"), ["duty"]);
    assert_eq!(night.until(14).reminded(Shutdown, "Overspeed"), ["duty", "second"]);
    night.restart();
    night.accept(&trip);
    assert_eq!(night.until(60).reminded(Shutdown, "Overspeed"), [""; 0]);
    assert_eq!(
        night.told,
        [
            "0 duty: dg1 SHUTDOWN: Overspeed",
            "10 second: dg1 SHUTDOWN: Overspeed (not accepted in 10 min)",
            "14 duty: dg1: accepted",
            "14 second: dg1: accepted",
        ]
    );
}

#[test]
fn what_has_cleared_still_escalates_on_time_through_kills_and_a_wrong_clock() {
    let mut night = Night::new();
    night.alarm(Raised, Trip, "Overload");
    night.until(1).alarm(Cleared, Trip, "Overload");
    for (minute, days) in [(5, 400), (8, -400), (20, 3)] {
        night.until(minute).clock_error_ms = days * 86_400_000;
        night.restart();
    }
    night.until(60).told.retain(|line| !line.contains("cleared"));
    assert_eq!(
        night.told,
        [
            "0 duty: dg1 TRIP: Overload",
            "10 second: dg1 TRIP: Overload (not accepted in 10 min)",
            "25 chief: dg1 TRIP: Overload (not accepted in 25 min)",
        ]
    );
}

#[test]
fn accepting_one_trip_does_not_stop_the_next_and_only_listed_warnings_escalate() {
    let mut night = Night::new();
    let first = night.alarm(Raised, Trip, "Overload");
    night.alarm(Cleared, Trip, "Overload");
    night.until(2).alarm(Raised, Trip, "Overload");
    night.alarm(Raised, Warning, "Hot");
    night.accept(&first);
    night.until(60).told.retain(|line| !line.contains("duty"));
    assert_eq!(
        night.told,
        [
            "12 second: dg1 TRIP: Overload (not accepted in 10 min)",
            "27 chief: dg1 TRIP: Overload (not accepted in 25 min)",
            "27 chief: dg1 warning: Hot (not accepted in 25 min)",
        ]
    );
}

#[test]
fn maintenance_pages_nobody_and_what_stands_at_its_end_starts_up_the_chain() {
    let mut night = Night::new();
    night.alarm(Raised, Trip, "Overload");
    night.until(3).maintenance(false);
    night.alarm(Raised, Shutdown, "Emergency stop");
    night.alarm(Cleared, Trip, "Overload");
    assert_eq!(night.until(40).reminded(Shutdown, "Emergency stop"), [""; 0]);
    night.maintenance(true);
    night.until(45).restart();
    assert_eq!(
        night.until(60).told,
        [
            "0 duty: dg1 TRIP: Overload",
            "40 duty: dg1 SHUTDOWN: Emergency stop (still so after maintenance)",
            "50 second: dg1 SHUTDOWN: Emergency stop (not accepted in 10 min)",
        ]
    );
}

#[test]
fn a_target_is_left_alone_outside_its_hours_and_the_chain_goes_on() {
    let mut night = Night::new();
    night.until(180).alarm(Raised, Trip, "Overload");
    assert_eq!(night.until(190).told, ["190 second: dg1 TRIP: Overload (not accepted in 10 min)"]);
}

#[test]
fn an_hour_that_no_target_covers_is_warned_of() {
    let warnings = |targets: &str| {
        let config = format!(
            "state_dir = '.'\n{targets}\n[[bus]]\nlink = 'tcp://localhost'\ndevice = [{{ name = 'dg1', model = 'hpm6', address = 1 }}]"
        );
        Config::parse(&config, &Surroundings::default()).unwrap().warnings()
    };
    let weekdays = "[[notify]]\nurl = 'http://localhost/1'\nhours = 'Mon-Fri'\n";
    let gap = "no target's hours cover Sat 00:00 to Mon 00:00, so nobody is paged then for a trip of dg1";
    assert_eq!(
        warnings(&format!("{weekdays}[[notify]]\nurl = 'http://localhost/2'\nclasses = 'warning'")),
        [gap]
    );
    assert_eq!(
        warnings(&format!("{weekdays}[[notify]]\nurl = 'http://localhost/2'\nhours = 'Sat,Sun'")),
        [""; 0]
    );
}
