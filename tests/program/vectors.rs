//! `precode` against the reference vectors.

use crate::common::*;
use num_complex::Complex64;

fn vector(file: &str, key: &str) -> Vec<Complex64> {
    let mut archive =
        zip::ZipArchive::new(std::fs::File::open(project(&format!("tests/data/vectors/{file}.npz"))).unwrap()).unwrap();
    let array = npyz::NpyFile::new(archive.by_name(&format!("{key}.npy")).unwrap()).unwrap();
    let (strides, shape) = (array.strides().to_vec(), array.shape().to_vec());
    let values: Vec<Complex64> = array.into_vec().unwrap();
    let place = |index: u64| {
        if shape.len() == 2 { index / shape[1] * strides[0] + index % shape[1] * strides[1] } else { index }
    };
    (0..values.len() as u64).map(|index| values[place(index) as usize]).collect()
}

fn simd_names() -> Vec<&'static str> {
    ["avx512", "avx2", "neon", "scalar"]
        .into_iter()
        .filter(|name| signbeam::Scenario::new().set("simd", name).unwrap().shape().is_ok())
        .collect()
}

fn check(file: &str, channel: &str, options: &str, key: &str, shape: [u64; 3]) {
    let folder = Folder::new();
    for simd in simd_names() {
        let path = format!("data/vectors/{file}.npz");
        folder.json(&format!(
            "precode --input {path} --input-variable symbols --channel {path} --channel-variable {channel} --channel-gain raw --output x.npy --simd {simd} {options}"
        ));
        let (got_shape, waveform) = folder.load("x.npy");
        assert_eq!(got_shape, shape);
        let errors = waveform
            .iter()
            .zip(vector(file, key))
            .map(|(got, expected)| (Complex64::new(got.re.into(), got.im.into()) - expected).norm());
        assert_eq!(errors.filter(|&error| error > 1e-6).count(), 0, "{key} on {simd}");
    }
}

const OFDM: &str = "--fft 64 --subcarriers 36 --cp 0 --snr 10 --channel-axes tap,user,antenna";

#[test]
fn linear_waveforms_match() {
    for (key, options) in [
        ("zf_ideal", "--precoder zf --dac ideal"),
        ("wf_ideal", "--precoder wf --dac ideal"),
        ("maxmin_one_bit", "--maxmin-form printed"),
    ] {
        check("linear", "taps", &format!("{OFDM} {options}"), key, [1, 8, 64]);
    }
}

#[test]
fn squid_waveforms_match_in_both_forms() {
    for (form, bits) in ["stable", "printed"].into_iter().flat_map(|form| [1, 2, 3].map(|bits| (form, bits))) {
        check(
            "squid",
            "taps",
            &format!("{OFDM} --precoder squid --squid-form {form} --dac phase:{bits}"),
            &format!("{form}_{bits}"),
            [1, 8, 64],
        );
    }
}

#[test]
fn greedy_samples_match() {
    check("greedy", "h", "--fft 1 --precoder greedy --modulation 16qam --exhaustive 6", "x", [8, 48, 1]);
}

#[test]
fn the_prefix_comes_first_and_the_output_scales_with_the_symbols() {
    let (folder, symbols) = (Folder::new(), vector("linear", "symbols"));
    folder.save("s.npy", &[2, 36, 2], symbols.iter().copied().chain(symbols.iter().map(|symbol| symbol * -300.0)));
    folder.json("precode --input s.npy --output x.npy --antennas 8 --fft 64 --cp 5 --dac ideal");
    let (shape, waveform) = folder.load("x.npy");
    assert_eq!(shape, [2, 8, 69]);
    assert!(waveform.chunks(69).all(|symbol| symbol[..5] == symbol[64..]));
    assert!(
        waveform[..8 * 69].iter().zip(&waveform[8 * 69..]).all(|(small, large)| (small * 300.0 + large).norm() < 1e-3)
    );
}
