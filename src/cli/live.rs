//! The live view of a long run. The terminal stays in its usual mode, so Ctrl-C is still a signal.

use crate::base::system;
use crate::run::{Monitor, Snapshot};
use crossbeam_channel::Receiver;
use ratatui::crossterm::cursor::Show;
use ratatui::crossterm::execute;
use ratatui::crossterm::terminal::{Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::layout::{Constraint, Layout};
use ratatui::prelude::{Color, CrosstermBackend};
use ratatui::widgets::canvas::{Canvas, Points};
use ratatui::widgets::{Block, Paragraph, Row, Table, Wrap};
use ratatui::{Frame, Terminal};
use std::io::{Write, stderr};
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};

const REACH: f64 = 1.7;

/// Standard error, with its failures hidden. The view's library panics on one, as when the terminal has closed.
struct Forgiving;

impl Write for Forgiving {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        Ok(stderr().write(bytes).unwrap_or(bytes.len()))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Whether the view is on the terminal, and whether it must stay off.
struct Screen {
    is_shown: bool,
    is_withheld: bool,
}

static SCREEN: Mutex<Screen> = Mutex::new(Screen { is_shown: false, is_withheld: false });

fn screen() -> MutexGuard<'static, Screen> {
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives the terminal back as it was, until [`allow`].
pub fn withhold() {
    let mut screen = screen();
    screen.is_withheld = true;
    if std::mem::take(&mut screen.is_shown) {
        let _ = execute!(Forgiving, Show, LeaveAlternateScreen);
    }
}

pub fn allow() {
    screen().is_withheld = false;
}

/// Redraws for as long as `wait` returns true. A terminal that fails only loses the view.
pub fn show(monitor: &Monitor, snapshots: &Receiver<Snapshot>, wait: impl Fn() -> bool) {
    let Ok(mut terminal) = Terminal::new(CrosstermBackend::new(Forgiving)) else { return };
    let mut latest = None;
    while wait() {
        latest = snapshots.try_recv().ok().or(latest);
        let mut screen = screen();
        if screen.is_withheld || system::is_in_background() {
            continue;
        }
        if !std::mem::replace(&mut screen.is_shown, true) {
            let _ = execute!(Forgiving, EnterAlternateScreen, Clear(ClearType::All));
            // With no last picture to compare with, all of the next is drawn.
            terminal.swap_buffers();
        }
        let scenario = monitor.scenario.get().map_or("", String::as_str);
        let _ = terminal.draw(|frame| draw(frame, scenario, latest.as_ref(), monitor.done.load(Ordering::Relaxed)));
    }
    withhold();
}

fn draw(frame: &mut Frame, scenario: &str, snapshot: Option<&Snapshot>, symbols: u64) {
    // A line that breaks between words is not quite full.
    let scenario_lines = scenario.len().div_ceil(usize::from(frame.area().width).saturating_sub(12).max(1));
    let top_lines = 5 + scenario_lines.min(4) as u16;
    let [top, body] = Layout::vertical([Constraint::Length(top_lines), Constraint::Fill(1)]).areas(frame.area());
    // A character is about twice as high as it is wide.
    let [left, right] =
        Layout::horizontal([Constraint::Length((2 * body.height).min(body.width * 3 / 5)), Constraint::Fill(1)])
            .areas(body);
    let mut status = vec![scenario.to_owned(), format!("{symbols} OFDM symbols")];
    if let Some((decoded, lost)) = snapshot.and_then(|snapshot| snapshot.frames) {
        status.push(format!("Frames: {decoded} decoded, {lost} lost"));
    }
    if let Some((lead, [underflows, late, overflows])) = snapshot.and_then(|snapshot| snapshot.radio) {
        status.push(format!("Lead {lead:.0} ms; underflows {underflows}, late {late}, overflows {overflows}"));
    }
    frame.render_widget(
        Paragraph::new(status.join("\n"))
            .wrap(Wrap { trim: true })
            .block(Block::bordered().title(" signbeam (Ctrl-C stops) ")),
        top,
    );
    let Some(snapshot) = snapshot else { return };
    let coords: Vec<(f64, f64)> =
        snapshot.points.iter().flatten().map(|point| (point.re.into(), point.im.into())).collect();
    let canvas = Canvas::default()
        .block(Block::bordered().title(" Constellation "))
        .x_bounds([-REACH, REACH])
        .y_bounds([-REACH, REACH]);
    frame.render_widget(canvas.paint(|context| context.draw(&Points { coords: &coords, color: Color::Cyan })), left);
    let rows = snapshot.users.iter().flatten().enumerate().map(|(user, counts)| {
        let evm = counts.evm_db().map_or("-".to_owned(), |evm| format!("{evm:.1}"));
        Row::new([user.to_string(), evm, counts.ber().map_or("-".to_owned(), |ber| format!("{:.2e}", ber.value))])
    });
    let table = Table::new(rows, [5, 8, 10].map(Constraint::Length)).header(Row::new(["User", "EVM dB", "BER"]));
    frame.render_widget(table.block(Block::bordered().title(" Since the start ")), right);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::receive::Counts;
    use ratatui::backend::TestBackend;

    #[test]
    fn it_shows_the_scenario_errors_lead_and_losses_and_fits_any_size() {
        let mut counts = Counts { symbols: 100, ..Counts::default() };
        counts.bits.add_cluster(1000, 25);
        counts.error_energy.add(1.0);
        let mut snapshot = Snapshot {
            users: [None; 16],
            points: [Some(num_complex::Complex32::new(0.7, 0.7)); 600],
            frames: Some((41, 3)),
            radio: Some((98.0, [1, 2, 0])),
        };
        snapshot.users[0] = Some(counts);
        let screen = |width, height| {
            let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
            terminal
                .draw(|frame| {
                    draw(frame, &format!("SQUID: {} SNR 20 dB", "8 antennas, ".repeat(9)), Some(&snapshot), 7)
                })
                .unwrap();
            terminal.backend().to_string()
        };
        ["SQUID: 8 antennas", "SNR 20 dB", "41 decoded, 3 lost", "Lead 98 ms", "-20.0", "2.50e-2"]
            .iter()
            .for_each(|text| assert!(screen(80, 24).contains(text), "{text}"));
        assert!(!screen(3, 2).is_empty());
    }
}
