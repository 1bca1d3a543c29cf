//! Sweeps, their files and their shards.

use crate::common::*;

const SWEEP: &str = "sweep --antennas 8 --users 2 --fft 64 --cp 1 --precoder zf,squid --snr 0,10 --code 1/2";

#[test]
fn merged_shards_equal_the_single_run_exactly() {
    let folder = Folder::new();
    folder.json(&format!("{SWEEP} --symbols 300 --output whole"));
    (0..3).for_each(|index| drop(folder.json(&format!("{SWEEP} --symbols 300 --shard {index}/3 --output s{index}"))));
    folder.json("merge s2 s0 s1 --output merged");
    for name in ["results.csv", "results.json", "report.html", "ber.svg"] {
        assert!(folder.text(&format!("merged/{name}")) == folder.text(&format!("whole/{name}")), "{name}");
    }
    assert!(folder.text("whole/results.csv").starts_with("precoder,snr_db,bits,bit_errors,ber,"));
    folder.json(&format!("{SWEEP} --symbols 300 --shard 1/3 --seed 2 --output other"));
    folder.refuses("merge s0 other s2 --output bad", &["different sweeps", "seed"]);
    folder.refuses("merge s0 s1 s1 s2 --output bad", &["both shard 1"]);
    folder.refuses("merge s1 --output bad", &["missing", "0/3, 2/3"]);
    folder.refuses("merge s0 s1 s2 --output s0", &["another sweep"]);
    folder
        .refuses(&format!("{SWEEP} --symbols 300 --modulation bpsk --output whole"), &["another sweep", "modulation"]);
    assert!(!folder.path("bad").exists());
}

#[test]
fn shards_of_different_channel_files_do_not_merge() {
    let folder = Folder::new();
    for (index, power) in [(0, 2), (1, 3)] {
        folder.save("h.npy", &[2, 8], (0..16).map(|link: i32| num_complex::Complex64::cis(link.pow(power).into())));
        folder.json(&format!("sweep --channel h.npy --fft 16 --symbols 32 --shard {index}/2 --output s{index}"));
    }
    folder.refuses("merge s0 s1 --output all", &["channel"]);
}

#[test]
fn a_point_is_the_same_as_a_loopback_of_its_scenario() {
    let options =
        "--antennas 8 --users 2 --fft 64 --precoder greedy --snr 4 --symbols 96 --coherence 12 --receiver-gain blind";
    assert_eq!(json(&format!("sweep {options}"))["points"][0]["users"], json(&format!("loopback {options}"))["users"]);
}

#[test]
fn points_stop_on_errors_or_on_the_budget_whatever_the_cores() {
    let options = "sweep --preset lab --dac ideal --snr=-5,7,40 --errors 500 --max-symbols 8000 --coherence 4";
    let (all, core) = (json(options), json("profile --free-run --symbols 1")["config"]["cores"][0].clone());
    // The first has errors on every channel, the second needs more channels to get its errors, and the last has none.
    assert!((45.0..55.0).contains(&number(&all, "points/0/trials")));
    assert!((500.0..520.0).contains(&number(&all, "points/1/bit_errors")));
    assert_eq!(number(&all, "points/2/symbols"), 8000.0);
    let one = json(&format!("{options} --cores {core}"));
    (0..3).for_each(|point| assert_eq!(one["points"][point]["users"], all["points"][point]["users"]));
}

#[test]
fn an_interrupted_sweep_resumes_to_the_same_result() {
    let folder = Folder::new();
    let sweep = format!("{SWEEP} --symbols 6000");
    folder.json(&format!("{sweep} --output whole"));
    // A time budget that is over at once stops it after its first trials.
    let stopped = folder.json(&format!("{sweep} --output parts --duration 0.02"));
    assert!(number(&stopped, "symbols") < 24000.0 && has_note(&stopped, "unfinished_points"));
    folder.refuses("merge parts --output merged", &["not finished"]);
    let interrupted = report(&signal(folder.start(&format!("{sweep} --output parts")), "INT"), 0);
    assert!(number(&interrupted, "symbols") >= number(&stopped, "symbols"));
    folder.json(&format!("{sweep} --output parts"));
    assert_eq!(folder.text("parts/results.csv"), folder.text("whole/results.csv"));
}

#[test]
fn any_option_can_vary() {
    let cases = [
        ("antennas=4,16,64", ""),
        ("users=8,4,1", ""),
        ("phase-bits=1,2,inf", ""),
        ("iterations=1,3,20", "--precoder squid"),
        ("estimation-error=0.5,0.2,0", ""),
        ("separation=1,4,20", "--channel ula --paths 1 --line-of-sight"),
    ];
    for (vary, options) in cases {
        let report = json(&format!("sweep --antennas 16 --users 3 --fft 64 --symbols 64 --vary {vary} {options}"));
        let evms = [0, 1, 2].map(|point| number(&report, &format!("points/{point}/evm_db")));
        assert!(evms.is_sorted_by(|worse, better| worse > better), "{vary}: {evms:?}");
    }
}

#[test]
fn users_text_stays_text() {
    let (folder, name) = (Folder::new(), "=1+<script>&\"x.npy");
    folder.write(name, folder.read("data/channels/clean.npy"));
    folder.json(&format!(
        "sweep --fft 16 --symbols 16 --vary channel={name},rayleigh:2 --channel-axes drop,tap,user,antenna --precoder zf@channel-variable=<b> --output out"
    ));
    for file in ["report.html", "ber.svg"].map(|file| folder.text(&format!("out/{file}"))) {
        assert!(!file.contains("<script") && !file.contains("<b>") && file.contains("&lt;script&gt;"));
    }
    assert!(!folder.text("out/report.html").contains("src=") && !folder.text("out/report.html").contains("href="));
    let rows: Vec<csv::StringRecord> =
        csv::Reader::from_path(folder.path("out/results.csv")).unwrap().records().map(Result::unwrap).collect();
    assert!(rows[0].iter().any(|cell| cell == format!("'{name}")) && rows[0].iter().all(|cell| !cell.starts_with('=')));
}

#[test]
fn a_curve_keeps_the_options_in_its_name() {
    let ideal = |options: &str| {
        let report = json(&format!("sweep --preset compare --antennas 16 --users 2 --snr 10 --symbols 2 {options}"));
        number(curve(&report, "zf@ideal")[0], "evm_db")
    };
    assert_eq!(ideal("--dac phase:3"), ideal(""));
}

#[test]
fn a_sweep_reports_the_factor_on_each_drop() {
    let options = "--channel data/channels/uma-los-two-drops.npy --channel-axes drop,tap,user,antenna --fft 32 --cp 8 --snr 10 --symbols 2";
    let factors = |command: &str| json(&format!("{command} {options}"))["normalization_db"].clone();
    assert!(factors("sweep")[1].is_number() && factors("sweep") == factors("loopback"));
}

#[test]
fn a_plot_names_its_curves_and_its_scenario_and_a_new_label_needs_no_new_run() {
    let folder = Folder::new();
    let sweep = |label: &str| {
        let curves = format!("zf@user-power=optimal,squid@phase:3@label={label}");
        folder.json(&format!(
            "sweep --fft 32 --users 2 --code 1/2 --snr=-9,-6 --symbols 64 --precoder {curves} --output out"
        ))
    };
    let first = sweep("Theirs");
    // A codeword has 1044 bits, of which the tail takes twelve.
    let rate = 516.0f64 / 1044.0;
    assert_near(number(&first, "points/0/ebn0_db"), -9.0 - 10.0 * (4.0 * rate).log10(), 1e-9);
    assert_eq!(sweep("Ours")["points"][3]["bit_errors"], first["points"][3]["bit_errors"]);
    let has =
        |file: &str, words: &[&str]| words.iter().all(|words| folder.text(&format!("out/{file}")).contains(words));
    assert!(has("ber.svg", &["Zero-forcing, optimal user power", "Ours", "10⁻¹", "32 antennas", "4-tap Rayleigh"]));
    assert!(!has("ber.svg", &["@"]) && !has("ber.svg", &["Theirs"]) && has("coded-ber-ebn0.svg", &["Eb/N0"]));
    assert!(has("constellation-1.svg", &["Ours", "3 phase bits", "SNR -6 dB", "the first channel"]));
    assert!(has("evm-ccdf.svg", &["SNR -6 dB"]) && has("ser.svg", &["SER"]));
    let page = folder.text("out/report.html");
    assert!(page.find("32 antennas") < page.find("<svg") && page.find("<svg") < page.find("<pre>"));
}
