//! Cuts a controller's map into requests.

use super::Tier;
use super::cost::Cost;
use crate::model::symptom::{BATTERY, BREAKER, CRANK_OUTPUT, FREQUENCY, MAINS, POWER, STATE};
use crate::model::{AlarmClass, Span};
use crate::profile::Profile;

/// How long a request for values may keep an alarm waiting, in seconds.
const LONGEST_REQUEST: f64 = 0.2;

/// Words left spare in each request, so that it can be given a length of its own.
const SPARE_WORDS: usize = 2;

/// The mains is read together with the crank output, if that makes a request of no more words than this.
const MAINS_WORDS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Read once in each period of its tier.
    Regular(Tier),
    /// Read when its class's summary changes, and while the class is active.
    Field(AlarmClass),
    /// Whether the mains is normal, read often while the set stands by for it.
    Mains,
    /// Values that a trip record keeps beyond the core, read while the set is in trouble.
    Recorded,
    /// A short part of the core: the frequency and power of a set in trouble, or a neighbour's power.
    Glance,
    /// The engine's state and its battery, read from the call for a start until it runs.
    Cranking,
    /// The set's breaker, read from then until it closes.
    Breaker,
}

/// The most pressing thing in a request for core values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// A class that has no summary bit.
    Alarms,
    /// A watched state, by which a start is noticed.
    States,
    Values,
}

impl Content {
    pub fn of(span: Span, profile: &Profile) -> Self {
        let holds = |other: Span| span.overlap(other).is_some();
        let mut watched = profile.watched.iter().map(|index| profile.points[*index].span);
        if profile.fields.iter().any(|field| !field.has_summary() && holds(field.span)) {
            Self::Alarms
        } else if watched.any(|state| holds(state) && Some(state) != watched_mains(profile)) {
            Self::States
        } else {
            Self::Values
        }
    }
}

pub fn watched_mains(profile: &Profile) -> Option<Span> {
    let (index, _, point) = profile.points.get_full(MAINS)?;
    profile.watched.contains(&index).then_some(point.span)
}

/// What decides how a map is cut into requests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// If not, the map is swept: everything is read as often as the summary.
    pub tiered: bool,
    /// How many words take as long as one more request.
    request_words: usize,
    longest: usize,
}

impl Shape {
    pub fn sweep(profile: &Profile) -> Self {
        let spare = SPARE_WORDS.min(profile.max_read / 4);
        Self { tiered: false, request_words: 1000, longest: profile.max_read - spare }
    }

    /// This sweep's counterpart for a wire that has no room for it.
    pub fn in_tiers(self, cost: Cost) -> Self {
        let words = |seconds: f64| (seconds / cost.per_word) as usize;
        let longest = words(LONGEST_REQUEST - cost.overhead).max(words(cost.overhead)).max(16);
        Self {
            tiered: true,
            request_words: words(cost.overhead).clamp(1, 1000),
            longest: longest.min(self.longest),
        }
    }

    /// Where a request is dearer than any reply, as behind a request gap, a short read would only
    /// take a turn from a long one.
    pub fn favours_short_reads(self) -> bool {
        self.request_words <= self.longest
    }

    /// Whether even the longest reply takes only a small part of the time of a request, as on Ethernet behind a
    /// request gap.
    pub fn words_cost_nothing(self) -> bool {
        self.request_words >= self.longest * 6
    }

    /// Whether the difference is too small to lay the requests out anew.
    pub fn resembles(self, other: Self) -> bool {
        let near = |a: usize, b: usize| a.max(b) <= a.min(b) * 3 / 2 + 4;
        self.tiered == other.tiered
            && near(self.request_words, other.request_words)
            && near(self.longest, other.longest)
    }
}

pub fn lay_out(profile: &Profile, shape: Shape) -> Vec<(Role, Span)> {
    let mut requests = Vec::new();
    let mut cover = |tier: Tier, wanted: &dyn Fn(Span) -> bool| {
        let covered = |atom: Span| requests.iter().any(|(_, span): &(Role, Span)| span.covers(atom));
        let atoms: Vec<Span> =
            profile.atoms.iter().copied().filter(|atom| wanted(*atom) && !covered(*atom)).collect();
        requests.extend(
            cheapest_cover(profile, &atoms, shape).into_iter().map(|span| (Role::Regular(tier), span)),
        );
    };
    let summary = summary_with_nearby_fields(profile, shape);
    if shape.tiered {
        let unsummarised =
            profile.fields.iter().filter(|field| !field.has_summary()).flat_map(|field| field.runs.clone());
        let core: Vec<Span> = profile.core.iter().copied().chain(unsummarised).collect();
        cover(Tier::Summary, &|atom| summary.is_some_and(|summary| summary.covers(atom)));
        cover(Tier::Core, &|atom| core.iter().any(|span| span.overlap(atom).is_some()));
        cover(Tier::Rest, &|_| true);
        requests.extend(occasional(profile, &requests, shape));
        requests.extend(for_starts(profile, &requests, shape));
    } else {
        cover(Tier::Summary, &|_| true);
    }
    for field in profile.fields.iter().filter(|field| field.has_summary()) {
        let is_compact = field.span.len() <= shape.longest && profile.range_around(field.span).is_some();
        let runs = if is_compact { std::slice::from_ref(&field.span) } else { &field.runs };
        requests.extend(
            runs.iter()
                .flat_map(|run| chunks(*run, shape.longest))
                .map(|span| (Role::Field(field.class), span)),
        );
    }
    requests
}

/// Requests that repeat some words of the `regular` ones, for the times when those matter more.
fn occasional(profile: &Profile, regular: &[(Role, Span)], shape: Shape) -> Vec<(Role, Span)> {
    let read_in =
        |tier, atom| regular.iter().any(|(role, span)| *role == Role::Regular(tier) && span.covers(atom));
    let is_recorded = |atom: Span| profile.recorded.iter().any(|run| run.covers(atom));
    let slow = |atom: Span| !read_in(Tier::Summary, atom) && !read_in(Tier::Core, atom);
    let atoms: Vec<Span> =
        profile.atoms.iter().copied().filter(|atom| is_recorded(*atom) && slow(*atom)).collect();
    let recorded = cheapest_cover(profile, &atoms, shape).into_iter().map(|span| (Role::Recorded, span));
    let (frequency, power) = (profile.span_of(FREQUENCY), profile.span_of(POWER));
    let both = frequency.zip(power).map(|(frequency, power)| frequency.join(power));
    let time = |span: Span| shape.request_words + span.len();
    let saves_a_fifth = |glance: &Span| {
        let mut core = regular.iter().filter(|(role, _)| *role == Role::Regular(Tier::Core));
        core.any(|(_, whole)| whole.covers(*glance) && time(*glance) * 5 <= time(*whole) * 4)
    };
    let wanted = if shape.favours_short_reads() { [both, power] } else { [None; 2] };
    let glances = wanted.into_iter().flatten().filter(saves_a_fifth).map(|span| (Role::Glance, span));
    recorded.chain(glances).collect()
}

/// The requests by which a start is noticed and timed, but for words that come with the summary.
fn for_starts(profile: &Profile, regular: &[(Role, Span)], shape: Shape) -> Vec<(Role, Span)> {
    let of_tier =
        |tier| regular.iter().filter(move |(role, _)| *role == Role::Regular(tier)).map(|(_, span)| *span);
    let is_needed = |span: &Span| !of_tier(Tier::Summary).any(|summary| summary.covers(*span));
    let with = |span: Span, more: Option<Span>, most: usize| {
        let fits =
            |both: &Span| both.len() <= most.min(shape.longest) && profile.range_around(*both).is_some();
        more.map(|more| span.join(more)).filter(fits).unwrap_or(span)
    };
    let with_free_words = |span: Span| {
        let core = of_tier(Tier::Core).find(|core| core.overlap(span).is_some());
        with(span, core.filter(|_| shape.words_cost_nothing()), usize::MAX)
    };
    let mains = watched_mains(profile).filter(is_needed);
    let mains = mains.map(|mains| with(mains, profile.span_of(CRANK_OUTPUT), MAINS_WORDS));
    let breaker = profile.span_of(BREAKER).filter(is_needed);
    let mut engine =
        Vec::from_iter([STATE, BATTERY].iter().filter_map(|key| profile.span_of(key)).filter(is_needed));
    engine.sort_by_key(|span| span.start);
    let cranking = cheapest_cover(profile, &engine, shape).into_iter().map(|span| (Role::Cranking, span));
    let others = [(Role::Mains, mains), (Role::Breaker, breaker)].into_iter();
    others.filter_map(|(role, span)| Some((role, with_free_words(span?)))).chain(cranking).collect()
}

/// Where a request is dear and words are cheap, the summary brings the next fields along.
fn summary_with_nearby_fields(profile: &Profile, shape: Shape) -> Option<Span> {
    let summary = profile.summary.map(|_| profile.probe())?;
    let affordable = (shape.request_words * 15 / 100).min(shape.longest);
    let joined = profile.fields.iter().map(|field| summary.join(field.span));
    Some(
        joined
            .filter(|span| span.len() <= affordable && profile.range_around(*span).is_some())
            .max_by_key(|span| span.len())
            .unwrap_or(summary),
    )
}

/// The requests that read all of `atoms` in the least time. Two are merged when the gap between
/// them costs less than a request.
fn cheapest_cover(profile: &Profile, atoms: &[Span], shape: Shape) -> Vec<Span> {
    // For each atom: the cost of reading it and all after it, and the first atom of the next request.
    let mut best = vec![(0, 0); atoms.len() + 1];
    for first in (0..atoms.len()).rev() {
        let range = profile.range_around(atoms[first]).unwrap_or(atoms[first]);
        let fits = |last: &usize| {
            range.covers(atoms[*last]) && atoms[first].join(atoms[*last]).len() <= shape.longest
        };
        let cost =
            |last: usize| shape.request_words + atoms[first].join(atoms[last]).len() + best[last + 1].0;
        let last = (first..atoms.len()).take_while(fits).min_by_key(|last| (cost(*last), usize::MAX - last));
        best[first] = last.map_or((cost(first), first + 1), |last| (cost(last), last + 1));
    }
    let starts =
        std::iter::successors(Some(0), |first| Some(best[*first].1)).take_while(|first| *first < atoms.len());
    starts.map(|first| atoms[first].join(atoms[best[first].1 - 1])).collect()
}

fn chunks(span: Span, longest: usize) -> impl Iterator<Item = Span> {
    span.range().step_by(longest).map(move |start| Span { start, end: span.end.min(start + longest) })
}

/// Requests for every word of the map, reserved ones too. No two have the same length, if the
/// map allows it, so that a late reply fits no other request.
pub fn whole_map(profile: &Profile) -> Vec<Span> {
    let mut requests: Vec<Span> = Vec::new();
    for range in &profile.words {
        let mut start = range.start;
        while start < range.end {
            let splits_nothing = |end: &usize| profile.may_cut_before(*end);
            let mut ends =
                (start + 1..=range.end.min(start + profile.max_read)).rev().filter(splits_nothing).peekable();
            let furthest = ends.peek().copied().unwrap_or(range.end);
            let end = ends
                .take(16)
                .find(|end| requests.iter().all(|other| !other.looks_like(Span { start, end: *end })))
                .unwrap_or(furthest);
            requests.push(Span { start, end });
            start = end;
        }
    }
    requests
}
