//! Points that only some installations have: an expansion module's, an ECU's, a GPS receiver's. A
//! controller gives zeros for those that it lacks, so they stay hidden until they show life.

use anyhow::{Context, Result, ensure};
use indexmap::IndexMap;

use super::file::ProfileFile;
use super::point::{Form, Point};
use crate::model::run::{self, is_under};
use crate::model::{Bit, Block, Name, Span, Words};

/// The flag by which a controller says that it has lost a module.
const FAILURE: &str = "comm_failure";

#[derive(Clone, Debug)]
pub struct Module {
    /// The points that show it to be fitted, and their words.
    life_signs: Vec<usize>,
    words: Vec<Span>,
    /// While this bit is set, its readings are not the module's.
    pub failure: Option<Bit>,
    /// Whether it falls back to zeros whenever it has nothing to tell.
    pub intermittent: bool,
}

impl Module {
    fn new(life_signs: Vec<usize>, points: &IndexMap<Name, Point>) -> Self {
        let words = Span::merge(life_signs.iter().map(|index| points[*index].span), 1);
        Self { life_signs, words, failure: None, intermittent: false }
    }

    pub fn shows_life(&self, points: &IndexMap<Name, Point>, source: impl Words) -> bool {
        self.life_signs.iter().any(|index| points[*index].shows_life(&source))
    }

    /// The same, but quick for the modules that are not fitted, which most are.
    pub fn appears_in(&self, points: &IndexMap<Name, Point>, block: Block) -> bool {
        let mut words = self.words.iter().filter_map(|span| block.within(*span)).flat_map(|part| part.words);
        words.any(|word| *word != 0) && self.shows_life(points, block)
    }
}

/// `groups` has the points of each entry of `optional` and `intermittent`, and which of the two it is.
pub fn build(
    file: &ProfileFile,
    groups: Vec<(Vec<usize>, bool)>,
    points: &mut IndexMap<Name, Point>,
) -> Result<Vec<Module>> {
    let mut modules = Vec::new();
    for pattern in file.modules.iter().flatten() {
        add_fitted(pattern, file, points, &mut modules).context("modules")?;
    }
    for (members, intermittent) in groups.into_iter().filter(|(members, _)| !members.is_empty()) {
        let module = Module { intermittent, ..Module::new(members.clone(), points) };
        add(module, &members, points, &mut modules)?;
    }
    Ok(modules)
}

fn add_fitted(
    pattern: &str,
    file: &ProfileFile,
    points: &mut IndexMap<Name, Point>,
    modules: &mut Vec<Module>,
) -> Result<()> {
    for run::Member { name, .. } in run::expand(pattern)? {
        let prefix = format!("{name}.");
        let all: Vec<usize> =
            (0..points.len()).filter(|index| points[*index].key().starts_with(&prefix)).collect();
        let was_dropped = file.drop.iter().any(|dropped| is_under(dropped, &name));
        ensure!(was_dropped || !all.is_empty(), "no key starts with `{prefix}`");
        let flag = points.get_index_of(format!("{prefix}{FAILURE}").as_str());
        let readings: Vec<usize> = all.iter().copied().filter(|index| Some(*index) != flag).collect();
        let failure =
            flag.and_then(|flag| if let Form::Flag(bit) = points[flag].form { Some(bit) } else { None });
        add(Module { failure, ..Module::new(readings.clone(), points) }, &readings, points, modules)?;
        // The flag shows with the readings, and also alone.
        if let Some(flag) = flag {
            add(Module::new(all, points), &[flag], points, modules)?;
        }
    }
    Ok(())
}

fn add(
    module: Module,
    members: &[usize],
    points: &mut IndexMap<Name, Point>,
    modules: &mut Vec<Module>,
) -> Result<()> {
    for index in members {
        let point = &mut points[*index];
        ensure!(point.module.replace(modules.len()).is_none(), "`{}` is listed twice", point.key());
    }
    modules.push(module);
    Ok(())
}
