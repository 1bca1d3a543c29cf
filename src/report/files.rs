//! The files that a run's report is saved to. Their names are checked before the run, so that a bad one costs no work.

use super::{Report, html};
use crate::base::error::{Error, Result, failure};
use crate::base::note;
use crate::formats::npy;
use crate::formats::output::{IfUnfinished, InputFiles, OutputName};
use std::path::Path;

pub struct ReportFiles {
    page: Option<OutputName>,
    channel: Option<OutputName>,
}

impl ReportFiles {
    pub fn reserve(page: Option<&Path>, channel: Option<&Path>, inputs: &InputFiles) -> Result<ReportFiles> {
        let reserve = |path: Option<&Path>| path.map(|path| OutputName::reserve(path, inputs)).transpose();
        Ok(ReportFiles { page: reserve(page)?, channel: reserve(channel)? })
    }

    pub fn has_page(&self) -> bool {
        self.page.is_some()
    }

    /// A failure goes into the `report`. Bad input gets no files.
    pub fn save(self, report: &mut Report) {
        if matches!(report.fields.error, Some(Error::Input(_))) {
            return;
        }
        let channel = self.channel.map(|name| save_channel(report, name));
        let page = self.page.map(|name| save_page(report, name));
        channel.into_iter().chain(page).filter_map(Result::err).for_each(|error| report.fail(error));
    }
}

fn save_page(report: &mut Report, name: OutputName) -> Result<()> {
    let page = html::page(report, &html::drawings(report)?);
    save(report, name, page.as_bytes())
}

fn save_channel(report: &mut Report, name: OutputName) -> Result<()> {
    let path = name.path.display();
    let (shape, values) =
        report.sounded.take().ok_or_else(|| failure!("no channel was sounded, so {path} was not written"))?;
    let bytes = npy::to_bytes(&shape, &values).map_err(|error| failure!("writing {path} failed: {error}"))?;
    save(report, name, &bytes)
}

/// After a failed run, the file goes beside an older one.
fn save(report: &mut Report, name: OutputName, bytes: &[u8]) -> Result<()> {
    let mut file = name.open(IfUnfinished::Remove).map_err(|error| failure!("{error}"))?;
    file.write(bytes)?;
    if report.fields.error.is_some() && file.would_replace() {
        report.note(note::older_file_kept(&file.keep_partial()));
        return Ok(());
    }
    file.commit().map(drop)
}
