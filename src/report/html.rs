//! Sheets as one page that needs no other file, for a browser, a printer or a mail.

use super::sections::Section;
use super::sheet::{Part, Sheet};

/// The page's Content-Security-Policy.
pub const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

const STYLE: &str = include_str!("report.css");

/// Each sheet begins on a new piece of paper.
pub fn html(sheets: &[Sheet]) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n{}\n<style>\n{STYLE}</style>\n\
         <main>\n{}</main>\n</html>\n",
        element("title", sheets.first().map_or("", |first| &first.title)),
        String::from_iter(sheets.iter().map(sheet)),
    )
}

fn sheet(Sheet { title, lines, parts }: &Sheet) -> String {
    let is_signed = parts.iter().any(|part| matches!(part, Part::Signatures(_)));
    format!(
        "<div class=\"sheet{}\"><header>{}{}</header>\n{}<footer>Made by sgd {}.</footer></div>\n",
        if is_signed { " form" } else { "" },
        element("h1", title),
        elements("p", lines),
        String::from_iter(parts.iter().map(part)),
        env!("CARGO_PKG_VERSION"),
    )
}

fn part(part: &Part) -> String {
    let content = match part {
        Part::Table(section) => table(section),
        Part::Facts(facts) => {
            let fact = |(name, value): &(&str, String)| {
                format!("<div>{}{}</div>", element("dt", name), element("dd", value))
            };
            format!("<dl>{}</dl>", String::from_iter(facts.iter().map(fact)))
        }
        Part::Plots { title, markup, note } => {
            format!("{}\n{markup}{}", element("h2", title), elements("p", note.as_slice()))
        }
        Part::Signatures(people) => {
            let line =
                |person: &&str| format!("<li>{}</li>", elements("span", &[person, "Signature", "Date"]));
            format!(
                "<ul class=\"signatures\"><li><span>Remarks</span></li>{}</ul>",
                String::from_iter(people.iter().map(line))
            )
        }
    };
    format!("<section>{content}</section>\n")
}

fn table(Section { title, header, rows, layout, notes }: &Section) -> String {
    let body: String = rows.iter().map(|row| format!("<tr>{}</tr>\n", elements("td", row))).collect();
    let table = format!(
        "<div tabindex=\"0\"><table class=\"{layout}\"><thead><tr>{}</tr></thead><tbody>\n{body}</tbody></table></div>",
        elements("th", header)
    );
    format!("{}{}{}", element("h2", title), if rows.is_empty() { "" } else { &table }, elements("p", notes))
}

fn elements(tag: &str, texts: &[impl AsRef<str>]) -> String {
    texts.iter().map(|text| element(tag, text.as_ref())).collect()
}

/// The only way by which text reaches the page. None goes into an attribute.
fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>", text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"))
}
