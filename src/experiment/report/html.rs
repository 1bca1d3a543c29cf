//! One page that holds the summary, the plots and the scenario, and loads nothing.

use super::Report;
use crate::error::Result;

const STYLE: &str = "body{font:16px/1.4 sans-serif;margin:2em auto;max-width:1300px;padding:0 1em}\
    pre{background:#f5f5f5;padding:1em;overflow-x:auto;font-size:13px}svg{max-width:100%;height:auto;margin:.5em}";

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The drawn figures, each with its name.
pub fn drawings(report: &Report) -> Result<Vec<(String, String)>> {
    let drawn = report.figures.iter().map(|figure| Ok(figure.to_svg()?.map(|svg| (figure.name.clone(), svg))));
    drawn.filter_map(Result::transpose).collect()
}

pub fn page(report: &Report, drawings: &[(String, String)]) -> String {
    let failure = report.fields.error.as_ref().map_or(String::new(), |error| {
        format!("<p><strong>The run failed: {}</strong></p>\n", escape(&error.to_string()))
    });
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head><meta charset=\"utf-8\"><title>signbeam report</title><style>{STYLE}</style></head>\n\
         <body>\n<h1>signbeam report</h1>\n{failure}<pre>{}</pre>\n{}\n<h2>Scenario</h2>\n<p>signbeam {}</p>\n<pre>{}</pre>\n</body>\n</html>\n",
        escape(&report.to_string()),
        drawings.iter().map(|(_, svg)| svg.as_str()).collect::<String>(),
        env!("CARGO_PKG_VERSION"),
        escape(&format!("{:#}", serde_json::json!(report.fields.config))),
    )
}
