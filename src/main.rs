//! The `signbeam` program.

fn main() -> std::process::ExitCode {
    signbeam::run_program()
}
