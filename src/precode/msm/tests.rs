use super::*;
use crate::simd::Isa;
use crate::testing::{flat_response, narrow, seeded, setup_and, vector, wide};
use microlp::{ComparisonOp, OptimizationDirection, Problem};
use proptest::prelude::*;

fn msm(options: &str) -> Msm {
    let (setup, options) = setup_and(&format!("fft=1 {options}"), |_, reader| Options::read(reader));
    Msm::new(setup, options).unwrap()
}

fn lanes(values: impl IntoIterator<Item = Complex32>) -> Vec<Cf32x16> {
    values.into_iter().map(|value| Cf32x16::from_fn(|_| value)).collect()
}

fn draw(msm: &Msm, seed: u64, symbols: usize) -> (Channel, Vec<Cf32x16>) {
    let Setup { isa, grid, users, antennas, .. } = msm.setup;
    let (mut random, points) =
        (crate::base::random::stream(seed, crate::base::random::Purpose::Data, 0), &msm.setup.constellation.points);
    let sent = lanes((0..symbols * users).map(|_| points[rand::Rng::next_u32(&mut random) as usize % points.len()]));
    (crate::channel::ChannelSource::Rayleigh { taps: 1 }.draw(isa, &grid, users, antennas, seed, 0), sent)
}

fn relax(msm: &Msm, channel: &Channel, symbols: &[Cf32x16]) -> Scratch {
    let mut scratch = msm.scratch();
    assert!(msm.relax(&msm.design(channel, 0.0).unwrap(), &mut scratch, symbols));
    scratch
}

#[test]
fn margins_match_the_reference_vectors() {
    let response = flat_response("msm");
    for isa in Isa::available() {
        for (key, modulation, unit, bits) in
            [2, 3].into_iter().flat_map(|bits| [("psk8", "8psk", 1.0, bits), ("qam16", "16qam", 0.1f64.sqrt(), bits)])
        {
            let msm = msm(&format!("antennas=16 users=4 modulation={modulation} dac=phase:{bits} simd={}", isa.name()));
            for (symbols, margin) in
                vector("msm", key).values.chunks(4).zip(vector("msm", &format!("margin_{key}_q{}", 1 << bits)).values)
            {
                let scratch = relax(
                    &msm,
                    &Channel::from_response(isa, &msm.setup.grid, response.clone()),
                    &lanes(symbols.iter().map(|value| narrow(value * unit))),
                );
                assert!(
                    (scratch.solution[0] - margin.re).abs() < 1e-5,
                    "{key} {bits}: {} against {}",
                    scratch.solution[0],
                    margin.re
                );
            }
        }
    }
}

/// The paper's own form, with the polygon as inequalities, solved by `microlp`.
fn reference_margin(msm: &Msm, channel: &Channel, symbols: &[Cf32x16]) -> f64 {
    let (Setup { users, antennas, constellation, .. }, phases) = (&msm.setup, 2 * msm.segments.len());
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let margin = problem.add_var(1.0, (0.0, f64::INFINITY));
    let scales: Vec<_> = (0..msm.scales).map(|_| problem.add_var(0.0, (0.0, f64::INFINITY))).collect();
    scales.iter().for_each(|&scale| problem.add_constraint([(margin, 1.0), (scale, -1.0)], ComparisonOp::Le, 0.0));
    for symbols in symbols.chunks(*users) {
        let x: Vec<_> = (0..*antennas).map(|_| [0, 1].map(|_| problem.add_var(0.0, (-1.0, 1.0)))).collect();
        for (&[re, im], angle) in
            x.iter().flat_map(|x| (0..phases).map(move |side| (x, TAU * side as f64 / phases as f64)))
        {
            problem.add_constraint(
                [(re, angle.cos()), (im, angle.sin())],
                ComparisonOp::Le,
                (PI / phases as f64).cos(),
            );
        }
        for (user, symbol) in symbols.iter().map(|symbol| wide(symbol.get(0))).enumerate() {
            // Re(factor · y) - margin + extra ≥ 0
            let mut bound = |factor: Complex64, extra: Option<f64>| {
                let link = |antenna: usize| wide(channel.response().at(0, user, antenna)) * factor;
                let mut terms: Vec<_> =
                    x.iter().enumerate().flat_map(|(m, &[re, im])| [(re, link(m).re), (im, -link(m).im)]).collect();
                terms.push((margin, -1.0));
                terms.extend(extra.map(|extra| (scales[user % scales.len()], extra)));
                problem.add_constraint(terms, ComparisonOp::Ge, 0.0);
            };
            if scales.is_empty() {
                let half = PI / constellation.points.len() as f64;
                [1.0, -1.0]
                    .into_iter()
                    .for_each(|side| bound(symbol.conj() * Complex64::new(half.sin(), side * half.cos()), None));
                continue;
            }
            for (factor, part) in [(Complex64::ONE, symbol.re), (-Complex64::I, symbol.im)] {
                let (level, outermost) =
                    ((part / f64::from(constellation.unit)).round(), f64::from(constellation.levels - 1));
                (level > -outermost).then(|| bound(factor, Some(1.0 - level)));
                (level < outermost).then(|| bound(-factor, Some(level + 1.0)));
            }
        }
    }
    problem.solve().unwrap().into_solution().unwrap().objective()
}

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn the_simplex_agrees_with_an_established_solver(
        seed: u64, users in 1..5usize, antennas in 2..14usize, bits in 2..=4u32, block in 1..3usize, per_user: bool,
        modulation in prop::sample::select(vec!["bpsk", "qpsk", "8psk", "16qam", "64qam"]),
    ) {
        let scale = if per_user { "per-user" } else { "shared" };
        let msm = msm(&format!("antennas={antennas} users={users} dac=phase:{bits} modulation={modulation} msm-block={block} msm-scale={scale}"));
        let (channel, symbols) = draw(&msm, seed, block);
        let (ours, theirs) = (relax(&msm, &channel, &symbols).solution[0], reference_margin(&msm, &channel, &symbols));
        prop_assert!((ours - theirs).abs() < 1e-5, "{} against {}", ours, theirs);
    }
}

#[test]
fn the_quantizer_moves_as_much_as_in_the_papers_table() {
    let (msm, draws) = (msm("antennas=64 users=8 modulation=16qam"), 400);
    let (mut moved, mut squared) = (0.0, 0.0);
    for seed in 0..draws {
        let (channel, symbols) = draw(&msm, seed, 1);
        let scratch = relax(&msm, &channel, &symbols);
        for sample in (0..64).map(|index| msm.sample(&scratch, index)) {
            let error = (Complex64::new(sample.re.signum(), sample.im.signum()) * 0.5f64.sqrt() - sample).norm_sqr();
            moved += f64::from(u8::from(error > 1e-12)) / 64.0 / draws as f64;
            squared += error / draws as f64;
        }
    }
    assert!((moved / 0.220 - 1.0).abs() < 0.05 && (squared / 2.51 - 1.0).abs() < 0.05, "{moved} {squared}");
}

#[test]
fn a_block_reaches_its_optimum_although_most_of_its_symbols_do_not_bind() {
    let msm = msm("antennas=64 users=8 modulation=16qam msm-block=4");
    for seed in 0..40 {
        let (channel, symbols) = draw(&msm, seed, 4);
        let margin = relax(&msm, &channel, &symbols).solution[0];
        let alone = symbols.chunks(8).map(|symbols| relax(&msm, &channel, symbols).solution[0]);
        assert!(margin > 0.0 && margin <= alone.fold(f64::MAX, f64::min) + 1e-6);
    }
}
