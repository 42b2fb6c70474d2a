//! Shares a wire's time between the tiers.

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Tier {
    /// The words that say which alarm classes are active.
    Summary,
    /// The fields of the active classes.
    Active,
    Core,
    Rest,
}

/// Seconds, in the order of [`Tier`].
pub type PerTier = [f64; 4];

/// The share of the wire that is planned. The remainder absorbs urgent reads and retries.
pub const CAPACITY: f64 = 0.98;

/// Each tier's claim on a full wire.
const SHARES: PerTier = [0.42, 0.12, 0.40, 0.18];

/// The period of each tier, given the time that one round of it takes.
///
/// Tiers divide the wire by their shares. None goes faster than `shortest`, or than a more urgent
/// tier, and what one cannot use goes to the others.
pub fn periods(demand: PerTier, capacity: f64, shortest: f64) -> PerTier {
    let stretched = |stretch: f64| {
        let [summary, active, core, rest] = std::array::from_fn(|tier| stretch * demand[tier] / SHARES[tier]);
        let core = core.max(summary).max(shortest);
        [summary.max(shortest), active.max(3.0 * summary).clamp(shortest, core), core, rest.max(core)]
    };
    let fits = |stretch| {
        demand.iter().zip(stretched(stretch)).map(|(time, period)| time / period).sum::<f64>() <= capacity
    };
    if fits(0.0) {
        return stretched(0.0);
    }
    let (mut short, mut enough) = (0.0, 16.0);
    for _ in 0..20 {
        let middle = f64::midpoint(short, enough);
        if fits(middle) { enough = middle } else { short = middle }
    }
    stretched(enough)
}
