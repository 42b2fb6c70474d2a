//! Something to print: a title, and tables, plots and lines to sign under it. A report is one, and so are the
//! log sheet and the test sheet.

use super::chart::charts;
use super::sections::{Section, sections};
use super::wording::heading;
use crate::analysis::report::Report;

#[derive(Debug)]
pub struct Sheet {
    pub title: String,
    /// What it covers, and then any warnings about it.
    pub lines: Vec<String>,
    pub parts: Vec<Part>,
}

#[derive(Debug)]
pub enum Part {
    Table(Section),
    /// Names and their values.
    Facts(Vec<(&'static str, String)>),
    /// The markup holds none of the site's own text.
    Plots {
        title: &'static str,
        markup: String,
        note: Option<String>,
    },
    /// Room for remarks, and a line for each of these people to sign.
    Signatures(&'static [&'static str]),
}

impl From<&Report> for Sheet {
    fn from(report: &Report) -> Self {
        let (title, lines) = heading(report);
        let mut parts = Vec::from_iter(sections(report).into_iter().map(Part::Table));
        let markup = charts(&report.days, report.units);
        if !markup.is_empty() {
            let note = markup.contains('×').then(|| "A cross marks a time of which nothing is known.".into());
            parts.insert(
                1,
                Part::Plots {
                    title: if report.device.is_some() { "The set" } else { "The plant" },
                    markup,
                    note,
                },
            );
        }
        Self { title, lines, parts }
    }
}
