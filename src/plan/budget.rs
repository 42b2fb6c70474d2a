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

/// The share of the wire that is planned. Urgent reads and retries come on top, and delay values.
pub const CAPACITY: f64 = 0.995;

/// Each tier's claim on a full wire.
pub const WIRE_SHARES: PerTier = [0.438, 0.12, 0.388, 0.174];

/// Its claim on the turns of a device with a request gap. Each request holds up the core for
/// longer there, and the rest needs only a few long ones.
pub const GAP_SHARES: PerTier = [0.45, 0.12, 0.44, 0.115];

/// The period of each tier, given the time that one round of it takes.
///
/// Tiers divide the wire by their shares. None goes faster than `shortest`, or than a more urgent
/// tier, and what one cannot use goes to the others.
pub fn periods(demand: PerTier, shares: PerTier, capacity: f64, shortest: f64) -> PerTier {
    let stretched = |stretch: f64| {
        let [summary, active, core, rest] = std::array::from_fn(|tier| stretch * demand[tier] / shares[tier]);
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
