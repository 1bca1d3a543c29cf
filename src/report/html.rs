//! One page that holds the scenario, the plots and the summary, and loads nothing.

use super::Report;
use crate::base::error::Result;

const STYLE: &str = "body{font:16px/1.4 sans-serif;margin:2em auto;max-width:1400px;padding:0 1em}\
    pre{background:#f5f5f5;padding:1em;overflow-x:auto;font-size:13px}\
    .plots{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,420px),1fr));gap:2em}\
    svg{width:100%;height:auto}";

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The drawn figures, each with its name.
pub fn drawings(report: &Report) -> Result<Vec<(String, String)>> {
    report.plots().into_iter().map(|figure| Ok((figure.name.clone(), figure.to_svg()?))).collect()
}

pub fn page(report: &Report, drawings: &[(String, String)]) -> String {
    let failure = report.fields.error.iter().map(|error| format!("The run failed: {error}"));
    let warnings = failure.chain(report.notes().iter().map(|note| format!("Note: {note}")));
    let warnings: String = warnings.map(|text| format!("<p><strong>{}</strong></p>\n", escape(&text))).collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n\
         <head><meta charset=\"utf-8\"><title>signbeam report</title><style>{STYLE}</style></head>\n\
         <body>\n<h1>signbeam report</h1>\n<p>{}</p>\n{warnings}<div class=\"plots\">\n{}</div>\n\
         <h2>Summary</h2>\n<pre>{}</pre>\n<h2>All options</h2>\n<p>signbeam {}</p>\n<pre>{}</pre>\n</body>\n</html>\n",
        escape(&report.caption),
        drawings.iter().map(|(_, svg)| svg.as_str()).collect::<String>(),
        escape(&report.to_string()),
        env!("CARGO_PKG_VERSION"),
        escape(&format!("{:#}", serde_json::json!(report.fields.config))),
    )
}
