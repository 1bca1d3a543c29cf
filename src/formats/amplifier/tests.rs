use super::*;
use crate::frontend::{Amplifier, MeasuredCurve, Rapp};
use crate::testing::seeded;
use proptest::prelude::*;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

const TABLE: &str = "Pin (dBm),Pout (dBm),Phase (deg)\n-30,-10,0\n-20.5,-0.75,1.5\n-10,6,9\n";

fn points(text: &str, columns: Option<&str>) -> Parsed<Vec<MeasuredPoint>> {
    parse(text, columns, None).map(|measurement| measurement.points)
}

fn distance(a: &[MeasuredPoint], b: &[MeasuredPoint]) -> f64 {
    assert_eq!(a.len(), b.len());
    let apart = |(a, b): (&MeasuredPoint, &MeasuredPoint)| {
        (a.input / b.input - 1.0).abs() + (a.output / b.output - 1.0).abs() + (a.phase - b.phase).abs()
    };
    a.iter().zip(b).map(apart).sum()
}

fn headed(header: &str) -> String {
    TABLE.replacen("Pin (dBm),Pout (dBm),Phase (deg)", header, 1)
}

fn volts(dbm: f64) -> f64 {
    (50.0 * 1e-3 * 10f64.powf(dbm / 10.0)).sqrt()
}

/// Input and output in dBm, and the phase in degrees.
fn rows_of(amplifier: &Amplifier, step: f64) -> Vec<[f64; 3]> {
    let row = |index: u32| {
        let input = -40.0 + step * f64::from(index);
        let gain = amplifier.gain(volts(input) / Rapp::PAPER.r_max);
        [input, input + 20.0 * (16.0 * gain.norm()).log10(), gain.arg().to_degrees()]
    };
    (0..=(40.0 / step) as u32).map(row).collect()
}

fn text_of(rows: &[[f64; 3]]) -> String {
    rows.iter()
        .fold("Pin (dBm),Pout (dBm),Phase (deg)\n".to_owned(), |text, [a, b, c]| text + &format!("{a},{b},{c}\n"))
}

fn one_db_volts(points: &[MeasuredPoint]) -> f64 {
    let curve = MeasuredCurve::new(points);
    curve.r_max * Amplifier::Measured(curve).compression_point().unwrap()
}

#[test]
fn tables_read_alike_as_instruments_and_spreadsheets_save_them() {
    let clean = points(TABLE, None).unwrap();
    assert!((clean[0].input - volts(-30.0)).abs() + (clean[2].output - volts(6.0)).abs() < 1e-12);
    assert!((clean[2].phase - 9f64.to_radians()).abs() < 1e-12);
    let spaced = |header: &str| format!("{header}\n-30 -10 0\n -20.5\t-0.75   1.5 # warm\n-10 6 9\n");
    let forms = [
        "Amplifier 2, measured at 25 °C\n\nPIN [dBm];POUT [dBm];PHASE [°];\n\n-30;-10;0;\n-20,5;-0,75;1,5;\n;;;\n-10;6;9;\n",
        "!CSV A.01.01\n!Source: power sweep\nBEGIN CH1_DATA\nPower(dBm),S21(DB),S21(DEG)\n-30,20,0\n-20.5,19.75,1.5\n-10,16,9\nEND\n",
        "phase\tinput\toutput\ndeg\tdBm\tdBm\n9\t-10\t6\n1.5\t−20.5\t-7.5E-1\n0\t-30\t-10\n",
        "\"Pin (dBm)\",\"Pout (dBm)\",\"AM/PM (deg)\"\n\"-30\",\"-10\",\"0\"\n\"-20,5\",\"-0,75\",\"1,5\"\n\"-10\",\"6\",\"9\"",
        "Vdd,5,Idq,0.1\n,Gain in dB,Output power in dBW,Phase in degrees\n0,20,-40,0\n1,19.75,-30.75,1.5\n2,16,-24,9\nPoints,3\n",
        "#,Pin (dBm),Temp (°C),Pout (dBm),Pout (W),Phase (deg)\n1,-30,25,-10,0,0\n# a \"pause\n2,-20.5,26,-0.75,0,1.5\n3,-10,27,6,0,9\n",
        &headed("\"Input\npower (dBm)\",\"Output power,\nmeasured (dBm)\",\"Phase\n(deg)\""),
        "power[dBm];db:Trc1_S21;ang:Trc1_S21;\n-30;20;0;\n-20.5;19.75;1.5;\n-10;16;9;\n",
        &headed("inputPowerdBm,P_out_dBm,AMPM_deg"),
        &spaced("% Input power (dBm) Output power (dBm) Phase shift (deg)"),
        &spaced("# Pin/dBm,Pout/dBm,Phase/deg\n# 3 points, 1 sweep"),
        &spaced("Pin Pout Phase\n--- ---- -----\ndBm dBm deg"),
    ];
    for form in forms {
        let read = parse(form, None, None).unwrap_or_else(|cause| panic!("{form}: {cause}"));
        assert!(distance(&read.points, &clean) < 1e-9, "{form}");
        assert!(read.notes.is_empty(), "{form}: {:?}", read.notes);
    }
}

#[test]
fn the_option_names_columns_and_units_where_the_header_does_not() {
    let clean = points(TABLE, None).unwrap();
    let cases = [
        ("-30,-10,0\n-20.5,-0.75,1.5\n-10,6,9\n", "no header", "1:dBm,2:dBm,3:deg"),
        (&headed("A (dBm),B (dBm),C (deg)"), "column 2 'B (dBm)'", "a, B (dBm),3"),
        (&headed("Pin (dBm),Pout (dBm),Phase (\u{fffd})"), "not UTF-8", "1:dBm,2:dBm,3:deg"),
        (&headed("Pin,Pout,Phase (deg)"), "--pa-columns 1:dBm,2,3", "Pin:dBm,pout:dbm,phase"),
        ("x,y,z\n-30,20,0\n-20.5,19.75,1.5\n-10,16,9\n", "--pa-columns IN,OUT", "x:dBm,y:dB,z:deg"),
    ];
    for (text, words, columns) in cases {
        assert!(points(text, None).unwrap_err().contains(words), "{text}: {:?}", points(text, None));
        assert!(distance(&points(text, Some(columns)).unwrap(), &clean) < 1e-9, "{text}");
    }
    for (columns, words) in [("1,4", "no column '4'"), ("1,1", "twice"), ("1", "two or three"), ("2,1", "swapped")] {
        assert!(points(TABLE, Some(columns)).unwrap_err().contains(words), "{columns}");
    }
}

#[test]
fn the_sweep_nearest_the_carrier_is_taken_in_any_order_of_rows() {
    let text = "f (MHz);Pin (dBm);Pout (dBm);Phase\n900;-30;-11;\n2.400,5;-30;-10;\n900;-20;-1;\n2 400.5;-20;0;\n900;0;9;\n2400,5;0;10;\n";
    let read = parse(text, None, Some(2.3e9)).unwrap();
    assert!(read.reading.frequency_hz == Some(2400.5e6) && (read.points[2].output - volts(10.0)).abs() < 1e-12);
    assert!(read.notes.is_empty() && points(&text.replacen("900", "n/a", 1), None).unwrap_err().contains("line 2"));
}

#[test]
fn faults_are_named_with_their_line() {
    let faults = [
        (TABLE.replace("-20.5", "-35"), "not monotonic in its input: line 3"),
        (TABLE.replace("-0.75", "n/a").replace("\n-30", "\n\n# cold\n-30"), "line 5: 'n/a'"),
        (TABLE.replace("-10,0", "NaN,NaN"), "line 2: 'NaN'"),
        (TABLE.replace("-10,6,9", "NaN,6,"), "line 4: 'NaN'"),
        (TABLE.replace('.', ","), "semicolons"),
        (headed("Pin (\u{fffd}W),Pout (dBm),Phase (deg)"), "not UTF-8"),
        (headed("Power(dBm),S21(REAL),S21(IMAG)"), "real and imaginary"),
        (headed("Pin (dBm),Pout (dBm),Phase (rad)"), "called radians"),
        (format!("{TABLE}-9,0,9\n"), "line 5: the output drops"),
        (headed("Pout (dBm),Pin (dBm),Phase (deg)"), "swapped"),
        (headed("Pin (dBm),Pout cold (dBm),Pout hot (dBm)"), "the output in each of"),
        (headed("Pin (dBm),Pout (dBm),AM/PM (deg/dB)"), "a slope"),
        (TABLE.replace("-0.75", "9").replace(",6,", ",28,"), "by 2.00 dB for each dB"),
        (format!("{TABLE}-9,-40,9\n-8,6,9\n"), "from line 4 to line 5"),
    ];
    for (text, words) in faults {
        let cause = points(&text, None).map(drop).unwrap_err();
        assert!(cause.contains(words), "{words}: {cause}");
    }
}

#[test]
fn a_doubtful_column_is_refused_with_its_candidates() {
    let cases = [
        (headed("Pin (dBm),Pout (dBm),psi"), "column 3 'psi'"),
        (headed("Pin (dBm),Pout (dBm),Pout hot (dBm)"), "column 3 'Pout hot (dBm)'"),
        (headed("Pin set (dBm),Pout (dBm),Phase (deg)"), "column 1 'Pin set (dBm)'"),
        (headed("Power (dBm),S21 Mag,Phase (deg)"), "no unit"),
    ];
    for (text, words) in cases {
        let cause = points(&text, None).map(drop).unwrap_err();
        assert!(cause.contains(words) && cause.contains("--pa-columns"), "{words}: {cause}");
    }
    assert!(parse(&TABLE.replace(",6,", ",9.9,"), None, None).unwrap().notes[0].code == "table_without_saturation");
    let compressed = text_of(&rows_of(&Amplifier::Rapp(Rapp::PAPER), 1.0)[29..]);
    assert!(points(&compressed, None).unwrap_err().contains("begins outside"));
}

#[test]
fn soft_compression_and_expansion_are_used_as_measured() {
    for (change_db, knee, step) in [(-3.0, -16.0, 1.0), (0.5, -14.0, 1.0), (-1.5, -20.0, 0.25), (1.0, -10.0, 2.0)] {
        let gain = |dbm: f64| {
            20.0 + change_db / (1.0 + 10f64.powf((knee - dbm) / 8.0)) - 5.0 * (1.0 + 10f64.powf(dbm / 5.0)).log10()
        };
        let inputs = (0..=(44.0 / step) as u32).map(|row| -40.0 + step * f64::from(row));
        let rows: Vec<[f64; 3]> = inputs.map(|dbm| [dbm, dbm + gain(dbm), 0.0]).collect();
        let read = parse(&text_of(&rows), None, None).unwrap();
        assert!(read.notes.is_empty() && read.points.len() == rows.len());
        assert!(read.points.iter().zip(&rows).all(|(point, row)| (point.output / volts(row[1]) - 1.0).abs() < 1e-12));
        let mut fine = (0..44_000).map(|step| -40.0 + f64::from(step) / 1000.0);
        let truth = volts(fine.find(|&dbm| gain(dbm) < gain(-40.0) - 1.0).unwrap());
        assert!((one_db_volts(&read.points) / truth - 1.0).abs() < 0.01, "{change_db}");
    }
}

#[test]
fn rows_near_a_meters_noise_floor_are_refused_and_rounded_inputs_are_left_out() {
    let clean = rows_of(&Amplifier::Rapp(Rapp::PAPER), 1.0);
    for floor_dbm in [-24.0, -27.0] {
        let add_floor = |dbm: f64| 10.0 * (10f64.powf(dbm / 10.0) + 10f64.powf(floor_dbm / 10.0)).log10();
        let rows: Vec<[f64; 3]> =
            clean.iter().map(|&[input, output, phase]| [input, add_floor(output), phase]).collect();
        assert!(points(&text_of(&rows), None).unwrap_err().contains("noise floor"), "{floor_dbm}");
    }
    let row =
        |[input, output, _]: &[f64; 3]| format!("{:.5},{:.5}\n", 10f64.powf(input / 10.0), 10f64.powf(output / 10.0));
    let read = points(&("Pin (mW),Pout (mW)\n".to_owned() + &clean.iter().map(row).collect::<String>()), None).unwrap();
    assert!((one_db_volts(&read) / one_db_volts(&points(&text_of(&clean), None).unwrap()) - 1.0).abs() < 0.03);
}

#[test]
fn a_log_mag_is_in_decibels_and_a_prefix_counts_once() {
    let analysers = "Power (dBm),S21 Log Mag,Phase (deg)\n-30,20,0\n-20.5,19.75,1.5\n-10,16,9\n";
    assert!(distance(&points(analysers, None).unwrap(), &points(TABLE, None).unwrap()) < 1e-9);
    let simulators = |unit: &str| points(&format!("Vin ({unit}),Vout ({unit})\n5m,50m\n20m,198m\n80m,500m\n"), None);
    assert!((simulators("V").unwrap()[0].input - 5e-3).abs() < 1e-15);
    assert!(simulators("mV").unwrap_err().contains("give the unit without one"));
}

#[test]
fn sweeps_that_are_sorted_by_their_drive_stay_apart() {
    let rows = rows_of(&Amplifier::Rapp(Rapp::PAPER), 1.0);
    let mut text = "Frequency (MHz),Pin (dBm),Pout (dBm),Phase (deg)\n".to_owned();
    for [input, output, phase] in &rows {
        text += &format!("2300,{},{},{phase}\n2400,{input},{output},{phase}\n", input - 0.02, output + 0.5);
    }
    assert!(distance(&parse(&text, None, Some(2.4e9)).unwrap().points, &points(&text_of(&rows), None).unwrap()) < 1e-9);
    assert!(points(&text, None).unwrap_err().contains("--freq"));
}

#[test]
fn a_wattmeters_rows_of_zero_are_left_out() {
    let watts = |dbm: i32| {
        let linear = 10f64.powf(f64::from(dbm + 5) / 10.0);
        linear / (1.0 + (linear / 30.0).powi(2)).sqrt()
    };
    let text =
        (-20..16).fold("Input (dBm),Output (W)\n".to_owned(), |text, dbm| text + &format!("{dbm},{:.1}\n", watts(dbm)));
    let read = points(&text, None).unwrap();
    let truth = volts(10.0 * (30.0 * (10f64.powf(0.2) - 1.0).sqrt()).log10() - 5.0);
    assert!(text.contains("-20,0.0\n") && (one_db_volts(&read) / truth - 1.0).abs() < 0.06);
}

#[test]
fn a_clean_curve_of_any_model_stays_as_it_is() {
    let rapp = |smoothness: f64| Amplifier::Rapp(Rapp { smoothness, ..Rapp::PAPER });
    for amplifier in [Amplifier::Clip, Amplifier::Twta { phase_scale: 0.5 }, rapp(0.5), rapp(1.1), rapp(4.0)] {
        for step in [0.1, 0.5, 1.0, 2.0, 2.5, 3.0, 4.0, 5.0] {
            let read = parse(&text_of(&rows_of(&amplifier, step)), None, None).unwrap();
            assert!(read.notes.is_empty(), "{amplifier:?} {step}: {:?}", read.notes);
        }
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    /// Rapp's curve is 1 dB down at `r_max (10^(p / 10) - 1)^(1 / 2p)`.
    #[test]
    fn a_noisy_table_keeps_its_1_db_point_or_is_refused(seed: u64, smoothness in 1.0..3.0, step in 0.1..1.0, noise_db in -3.0..0.0) {
        let (mut rows, noise) = (rows_of(&Amplifier::Rapp(Rapp { smoothness, ..Rapp::PAPER }), step), 10f64.powf(noise_db));
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        rows.iter_mut().for_each(|row| row[1] += noise * Distribution::<f64>::sample(&StandardNormal, &mut random));
        let truth = Rapp::PAPER.r_max * (10f64.powf(smoothness / 10.0) - 1.0).powf(0.5 / smoothness);
        match points(&text_of(&rows), None) {
            Ok(read) => prop_assert!((one_db_volts(&read) / truth - 1.0).abs() < 0.12, "{} for {truth}", one_db_volts(&read)),
            Err(cause) => prop_assert!(noise > 0.02, "{noise}: {cause}"),
        }
    }

    #[test]
    fn one_bad_row_is_refused_with_its_line(
        smoothness in 1.0..3.0, step in 0.25..1.0, row: prop::sample::Index, size in 1.0..6.0, kind in 0..4usize
    ) {
        let mut rows = rows_of(&Amplifier::Rapp(Rapp { smoothness, ..Rapp::PAPER }), step);
        // A last output that lies low may be true.
        let row = if size < 2.5 { rows.len() - 1 - row.index(2).max(usize::from(kind == 1)) } else { 2 + row.index(rows.len() - 4) };
        rows[row][1 + kind / 2] += size * [1.0, -1.0, 8.0, -8.0][kind];
        let cause = points(&text_of(&rows), None).map(drop).unwrap_err();
        prop_assert!(cause.contains(&format!("line {}", row + 2)), "{row}: {cause}");
    }

    #[test]
    fn the_samples_of_a_capture_are_no_table(seed: u64, memory in 0.02..0.2f64) {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut text = "Vin (V),Vout (V)\n".to_owned();
        for input in (1..2000).map(|sample| f64::from(sample) / 2000.0) {
            let scatter = memory * 0.1 * Distribution::<f64>::sample(&StandardNormal, &mut random);
            text += &format!("{input},{}\n", (1.2 * input / (1.0 + (input / 0.8).powi(4)).powf(0.25) + scatter).abs());
        }
        prop_assert!(points(&text, None).is_err());
    }

    #[test]
    fn any_two_quantities_in_any_unit_order_and_delimiter_give_the_curve(
        order in Just(vec![0, 1, 2, 3, 4]).prop_shuffle(), left_out in 0..3usize, units: [prop::sample::Index; 3],
        delimiter in prop::sample::select(vec![",", ";", "\t", " ", " | "]), mark in prop::sample::select(vec!["", "# ", "!", "%"]),
    ) {
        type Law = (&'static str, fn(f64) -> f64);
        let levels: [Law; 6] = [
            ("dBm", |dbm| dbm), ("dBW", |dbm| dbm - 30.0), ("mW", |dbm| 10f64.powf(dbm / 10.0)), ("V", volts),
            ("µW", |dbm| 10f64.powf(dbm / 10.0 + 3.0)), ("dBµV", |dbm| 120.0 + 20.0 * volts(dbm).log10()),
        ];
        let gains: [Law; 3] = [("dB", |db| db), ("V/V", |db| 10f64.powf(db / 20.0)), ("W/W", |db| 10f64.powf(db / 10.0))];
        let laws = [*units[0].get(&levels), *units[1].get(&levels), *units[2].get(&gains), ("rad", f64::to_radians), ("W", |watts| watts)];
        let line = |cell: &dyn Fn(usize) -> String| {
            order.iter().filter(|&&column| column != left_out).map(|&column| cell(column)).collect::<Vec<String>>().join(delimiter) + "\n"
        };
        let names = ["Input Power", "Pout", "Gain", "Output phase", "DC input power"];
        let mut text = mark.to_owned() + &line(&|column| format!("{} ({})", names[column], laws[column].0));
        let rows = rows_of(&Amplifier::Rapp(Rapp::PAPER), 4.0);
        for &[input, output, phase] in &rows {
            text += &line(&|column| laws[column].1([input, output, output - input, phase, 50.0 + input][column]).to_string());
        }
        let read = parse(&text, None, None).unwrap();
        prop_assert!(distance(&read.points, &points(&text_of(&rows), None).unwrap()) < 1e-9 && read.notes.is_empty(), "{text}");
    }

    #[test]
    fn any_text_is_a_rising_table_or_a_refusal(rows in "([-0-9,;.e\"x #é]{0,12}\n|[0-9]{1,2},[0-9]{1,2}\n){0,8}", is_named: bool) {
        if let Ok(points) = points(&format!("in dBm,out dBm\n{rows}"), is_named.then_some("1:V,2:W")) {
            prop_assert!(points.len() > 1 && points.windows(2).all(|pair| pair[0].input < pair[1].input));
            prop_assert!(points.iter().all(|point| point.output.is_normal() && point.phase.is_finite()));
        }
    }
}
