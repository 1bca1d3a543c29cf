//! The files that a run's report is saved to. They are made before the run, so that a bad path costs no work.

use super::{Report, html};
use crate::error::{Error, Result, failure};
use crate::io::npy;
use crate::io::output::OutputFile;
use std::path::Path;

pub struct ReportFiles {
    page: Option<OutputFile>,
    channel: Option<OutputFile>,
}

impl ReportFiles {
    pub fn create(page: Option<&Path>, channel: Option<&Path>) -> Result<ReportFiles> {
        let create = |path: Option<&Path>| path.map(OutputFile::create).transpose();
        Ok(ReportFiles { page: create(page)?, channel: create(channel)? })
    }

    pub fn has_page(&self) -> bool {
        self.page.is_some()
    }

    /// A failure goes into the `report`.
    pub fn save(self, report: &mut Report) {
        let saved = [save_channel(report, self.channel), save_page(report, self.page)];
        saved.into_iter().filter_map(Result::err).for_each(|error| report.fail(error));
    }
}

/// The file, which after a failed run goes beside an older one. Bad input gets none.
fn placed(report: &mut Report, file: Option<OutputFile>) -> Option<OutputFile> {
    let mut file = file?;
    match report.fields.error {
        Some(Error::Input(_)) => return None,
        Some(_) if file.step_aside() => {
            report.note(format!("The older file stays, and this run's is {}.", file.path.display()))
        }
        _ => {}
    }
    Some(file)
}

fn save_page(report: &mut Report, file: Option<OutputFile>) -> Result<()> {
    let Some(file) = placed(report, file) else { return Ok(()) };
    file.finish(html::page(report, &html::drawings(report)?).as_bytes())
}

fn save_channel(report: &mut Report, file: Option<OutputFile>) -> Result<()> {
    let Some((shape, values)) = report.sounded.take() else {
        return file.map_or(Ok(()), |file| {
            Err(failure!("no channel was sounded, so {} was not written", file.path.display()))
        });
    };
    let Some(file) = placed(report, file) else { return Ok(()) };
    let bytes = npy::to_bytes(&shape, &values).map_err(|error| file.write_failed(&error))?;
    file.finish(&bytes)
}
