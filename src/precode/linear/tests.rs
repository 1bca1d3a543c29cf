use super::balance::Link;
use super::joint::Joint;
use super::*;
use crate::channel::ChannelSource;
use crate::simd::{Isa, Row};
use crate::testing::{assert_close, flat_response, seeded, setup_and, vector, wide};
use nalgebra::DMatrix;
use num_complex::Complex64;
use proptest::prelude::*;

fn linear(method: Method, options: &str) -> Linear {
    let (setup, options) = setup_and(options, LinearOptions::read);
    Linear::new(method, options, setup)
}

fn design(precoder: &Linear, channel: &Channel, noise_power: f64) -> LinearDesign {
    let mut scratch = precoder.scratch(true);
    precoder.design(channel, noise_power, &mut scratch);
    scratch.design
}

fn rayleigh(setup: &Setup, seed: u64) -> Channel {
    ChannelSource::Rayleigh { taps: 3 }.draw(setup.isa, &setup.grid, setup.users, setup.antennas, seed, 0)
}

#[test]
fn algorithm_2_matches_the_reference_vector() {
    let response = flat_response("maxmin");
    let targets: Vec<String> =
        vector("maxmin", "targets").values.iter().map(|target| (10.0 * target.re.log10()).to_string()).collect();
    // On one carrier the two algorithms are the same.
    for (isa, method) in
        Isa::available().into_iter().flat_map(|isa| [(isa, Method::MaxMinPrinted), (isa, Method::MaxMinJoint)])
    {
        let precoder =
            linear(method, &format!("antennas=16 users=4 fft=1 targets={} simd={}", targets.join(","), isa.name()));
        let design = design(
            &precoder,
            &Channel::from_response(isa, &precoder.setup.grid, response.clone()),
            vector("maxmin", "n0").values[0].re,
        );
        assert!((design.notes.target_ratio.unwrap() - vector("maxmin", "ratio").values[0].re).abs() < 1e-5);
        for (index, &expected) in vector("maxmin", "weights").values.iter().enumerate() {
            assert_close(design.weights.at(0, index / 4, index % 4), expected, 2e-5);
        }
    }
}

/// Equation (17) in plain f64. Algorithm 2 takes each subcarrier's own weights for the antennas' powers.
fn model_sqinr(
    setup: &Setup,
    channel: &Channel,
    weights: &Matrices,
    noise: f64,
    joint: bool,
    slot: usize,
    user: usize,
) -> f64 {
    let (bussgang, antennas) = (setup.dac.bussgang_gain().powi(2), 0..setup.antennas);
    let link = |antenna: usize| wide(channel.response().at(slot, user, antenna));
    let through = |stream: usize| {
        antennas.clone().map(|m| link(m) * wide(weights.at(slot, m, stream))).sum::<Complex64>().norm_sqr()
    };
    let load = |slot: usize, m: usize| {
        (0..setup.users).map(|stream| wide(weights.at(slot, m, stream)).norm_sqr()).sum::<f64>()
    };
    let power = |m: usize| {
        if joint {
            setup.grid.slots().map(|slot| load(slot, m)).sum::<f64>() / setup.grid.fft as f64
        } else {
            load(slot, m)
        }
    };
    let distortion = (1.0 / bussgang - 1.0) * antennas.clone().map(|m| link(m).norm_sqr() * power(m)).sum::<f64>();
    through(user)
        / ((0..setup.users).filter(|&other| other != user).map(through).sum::<f64>() + distortion + noise / bussgang)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn ratios_to_targets_are_balanced_at_full_power(
        seed: u64, users in 1..6usize, antennas in 6..14usize, snr in -5.0..35.0f64, bits in 1..5u32, case in 0..3usize,
    ) {
        let method = [Method::MaxMinPrinted, Method::MaxMinJoint, Method::ZeroForcing][case];
        let mut precoder = linear(method, &format!("antennas={antennas} users={users} fft=32 subcarriers=21 dac=phase:{bits} user-power=optimal"));
        precoder.options.targets = (0..21 * users).map(|index| 0.5 + (index * 7 % 5) as f64).collect();
        let (setup, noise) = (&precoder.setup, 10f64.powf(-snr / 10.0));
        let channel = rayleigh(setup, seed);
        let design = design(&precoder, &channel, noise);
        prop_assert!((design.weights.values.energy() / 21.0 - 1.0).abs() < 1e-4 && !design.notes.hit_iteration_limit);
        let mut lowest = f64::MAX;
        for (subcarrier, slot) in setup.grid.slots().enumerate() {
            let ratio = |user: usize| model_sqinr(setup, &channel, &design.weights, noise, case > 0, slot, user) / precoder.options.targets[subcarrier * users + user];
            let common = if case > 0 { design.notes.target_ratio.unwrap() } else { ratio(0) };
            prop_assert!((0..users).all(|user| (ratio(user) / common - 1.0).abs() < 1e-3));
            lowest = lowest.min(common);
        }
        prop_assert!((design.notes.target_ratio.unwrap() / lowest - 1.0).abs() < 1e-3);
    }

    /// The optimum is found here by the plain fixed point of the uplink, on matrices of antennas by antennas.
    #[test]
    fn the_corrected_form_balances_the_users_at_the_optimum(
        seed: u64, users in 1..6usize, antennas in 5..12usize, snr in -5.0..60.0f64, bits in 1..5u32,
    ) {
        let mut precoder = linear(Method::MaxMin, &format!("antennas={antennas} users={users} fft=4 subcarriers=3 dac=phase:{bits}"));
        precoder.options.targets = (0..3 * users).map(|index| 0.5 + (index * 7 % 5) as f64).collect();
        let (setup, noise) = (&precoder.setup, 10f64.powf(-snr / 10.0));
        let (channel, bussgang) = (rayleigh(setup, seed), setup.dac.bussgang_gain().powi(2));
        let design = design(&precoder, &channel, noise);
        prop_assert!(!design.notes.hit_iteration_limit);
        for (slot, targets) in setup.grid.slots().zip(precoder.options.targets.chunks(users)) {
            let mut h = DMatrix::from_fn(users, antennas, |user, m| wide(channel.response().at(slot, user, m)));
            for mut row in h.row_iter_mut() {
                let heard = noise / bussgang + (1.0 / bussgang - 1.0) * row.norm_squared() / antennas as f64;
                row.unscale_mut(heard.sqrt());
            }
            let (mut powers, mut optimum) = (vec![1.0 / users as f64; users], 0.0);
            for _ in 0..200 {
                let needed = |user: usize| {
                    let of = |other: usize| (h.row(other).adjoint() * h.row(other)).scale(powers[other]);
                    let others = (0..users).filter(|&other| other != user).map(of);
                    let covariance = others.fold(DMatrix::identity(antennas, antennas), |sum, term| sum + term);
                    targets[user] / (h.row(user) * covariance.lu().solve(&h.row(user).adjoint()).unwrap())[0].re
                };
                let needed: Vec<f64> = (0..users).map(needed).collect();
                optimum = needed.iter().sum::<f64>().recip();
                powers = powers.iter().zip(needed).map(|(power, needed)| (power + needed * optimum) / 2.0).collect();
            }
            let weights = DMatrix::from_fn(antennas, users, |m, user| wide(design.weights.at(slot, m, user)));
            let gains = (&h * &weights).map(|gain| gain.norm_sqr());
            prop_assert!((weights.norm_squared() - 1.0).abs() < 1e-4);
            for user in 0..users {
                let sqinr = gains[(user, user)] / (gains.row(user).sum() - gains[(user, user)] + 1.0);
                prop_assert!((sqinr / targets[user] / optimum - 1.0).abs() < 5e-3, "{sqinr} {optimum}");
            }
        }
    }

    #[test]
    fn uplink_and_downlink_reach_the_same_sqinrs_with_the_same_power(seed: u64, users in 2..6usize, snr in -5.0..30.0f64) {
        let precoder = linear(Method::MaxMinJoint, &format!("antennas=12 users={users} fft=16 subcarriers=16"));
        let (setup, channel) = (&precoder.setup, rayleigh(&precoder.setup, seed));
        let targets: Vec<F32x16> = (0..setup.grid.blocks() * users).map(|index| F32x16::all(1.0 + (index % users) as f64)).collect();
        let problem = precoder.problem(Responses::Stored(channel.response()), &targets, 10f64.powf(-snr / 10.0));
        let mut weights = precoder.zeroed_weights(users);
        let (mut joint, _) = Joint::optimize(&problem, &mut weights);
        let (uplink, uplink_powers) = (joint.balance(Link::Up).0, joint.powers.clone());
        let downlink = joint.balance(Link::Down).0;
        prop_assert!((uplink / downlink - 1.0).abs() < 1e-5);
        prop_assert!((joint.total(&uplink_powers) / joint.total(&joint.powers) - 1.0).abs() < 1e-6);
        // The allocations themselves differ, so the agreement is not a copy.
        prop_assert!(uplink_powers.iter().zip(&joint.powers).any(|(up, down)| (*up - *down).map(f64::abs).sum() > 1e-4));
    }

    #[test]
    fn a_design_that_may_use_f32_is_the_one_in_f64_however_hard_the_channel(
        seed: u64, users in 1..7usize, spare in 0..6usize, snr in -100.0..120.0f64, case in 0..5usize,
        closeness in 0.0..4.0f32, spread in 0.0..4.0f32,
    ) {
        let method = [Method::MaxMin, Method::MaxMinPrinted, Method::ZeroForcing, Method::Wiener, Method::Matched][case];
        // All lanes iterate until the last has converged, so a free count would differ between sixteen lanes and eight.
        let options = format!("antennas={} users={users} fft=64 subcarriers=40 iterations=2", users + spare);
        let (single, double) = (linear(method, &options), linear(method, &format!("{options} weight-bits=32")));
        let mut channel = rayleigh(&single.setup, seed);
        for links in channel.taps.as_mut().unwrap().values.chunks_mut(users * (users + spare)) {
            let (first, others) = links.split_at_mut(users + spare);
            others.iter_mut().zip(&*first).for_each(|(second, first)| *second = first + *second * 10f32.powf(-closeness));
            first.iter_mut().for_each(|link| *link *= 10f32.powf(-spread));
        }
        let [got, exact] = [single, double].map(|precoder| design(&precoder, &channel, 10f64.powf(-snr / 10.0)).weights);
        for user in 0..users {
            let pairs = || got.values.iter().zip(exact.values.iter()).skip(user).step_by(users);
            let error: f64 = pairs().map(|(got, exact)| [Cf32x16::from_fn(|lane| got.get(lane) - exact.get(lane))].energy()).sum();
            let energy: f64 = pairs().map(|(_, exact)| [*exact].energy()).sum();
            prop_assert!(error <= 1e-5 * energy, "user {user}: {}", error / energy);
        }
    }

    #[test]
    fn each_group_gets_the_weights_of_its_mean_channel_without_the_users_delays(
        seed: u64, group in 2..20isize, groups in 1..4isize, delay in -9..9isize,
    ) {
        // The groups under DC are full, and so is each other one but the first and the last.
        let subcarriers = 2 * group * groups;
        let precoder = linear(Method::Matched, &format!("antennas=3 users=2 fft=128 subcarriers={subcarriers} group={group}"));
        let Setup { isa, grid, .. } = precoder.setup;
        let undelayed = rayleigh(&precoder.setup, seed);
        let mut of_taps = undelayed.clone();
        of_taps.taps.as_mut().unwrap().first_delay += delay;
        let response = of_taps.clone().response().clone();
        let own_delays = design(&precoder, &undelayed, 0.1).delays;
        for channel in [of_taps, Channel::from_response(isa, &grid, response.clone())] {
            let design = design(&precoder, &channel, 0.1);
            prop_assert!((0..2).all(|user| (design.delays[user] - own_delays[user] - delay as f32).abs() < 1e-2));
            let advance = |slot: usize, user: usize| {
                Complex64::cis(std::f64::consts::TAU * grid.slot_frequency(slot) as f64 * f64::from(design.delays[user]) / 128.0)
            };
            let mean = |slot: usize, user: usize, antenna: usize| {
                let number = |slot: usize| grid.slot_frequency(slot).div_euclid(group);
                let members = grid.slots().filter(|&other| number(other) == number(slot));
                members.map(|slot| wide(response.at(slot, user, antenna)) * advance(slot, user)).sum::<Complex64>()
            };
            let weights = design.by_slot(isa);
            let links = || grid.slots().take((group * groups) as usize).flat_map(|slot| (0..6).map(move |link| (slot, link / 3, link % 3)));
            let energy = |of: &dyn Fn(usize, usize, usize) -> Complex64| links().map(|(slot, k, m)| of(slot, k, m).norm_sqr()).sum::<f64>();
            let scale = (energy(&|slot, k, m| wide(weights.at(slot, m, k))) / energy(&mean)).sqrt();
            links().for_each(|(slot, k, m)| assert_close(weights.at(slot, m, k), mean(slot, k, m).conj() * advance(slot, k) * scale, 1e-4));
            prop_assert!((weights.values.energy() / subcarriers as f64 - 1.0).abs() < 1e-5);
        }
    }

    #[test]
    fn null_space_dither_reaches_no_user_and_has_its_share_of_the_power(seed: u64, level in 0.1..2.0f64) {
        let precoder = linear(Method::ZeroForcing, &format!("antennas=8 users=3 fft=16 subcarriers=10 dither={level}"));
        let channel = rayleigh(&precoder.setup, seed);
        let (weights, mut dither_power) = (design(&precoder, &channel, 0.1).weights, 0.0f64);
        for (slot, stream) in precoder.setup.grid.slots().flat_map(|slot| (3..8).map(move |stream| (slot, stream))) {
            dither_power += (0..8).map(|m| wide(weights.at(slot, m, stream)).norm_sqr()).sum::<f64>() / 10.0;
            let leak = |user: usize| (0..8).map(|m| wide(channel.response().at(slot, user, m) * weights.at(slot, m, stream))).sum::<Complex64>();
            prop_assert!((0..3).all(|user| leak(user).norm() < 1e-5));
        }
        prop_assert!((dither_power - level / (1.0 + level)).abs() < 1e-4);
    }
}
