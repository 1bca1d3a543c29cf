use super::*;
use crate::base::random::{Purpose, fill_words, gaussian, stream};

const USER: usize = 11;

/// That of `tests/data/vectors/ldpc.py` for one user, among others with random bits.
fn message(count: usize) -> Vec<Sliced> {
    let mut words = vec![0; count];
    fill_words(&mut stream(1, Purpose::Data, 0), &mut words);
    let bit = |index: u64| ((index * index * 2_654_435_761) >> 13) as u16 & 1;
    words.iter().zip(1..).map(|(word, index)| word & !(1 << USER) | bit(index) << USER).collect()
}

fn bits_of(words: impl IntoIterator<Item = Sliced>, user: usize) -> Vec<u8> {
    words.into_iter().map(|word| (word >> user & 1) as u8).collect()
}

fn vectors(kind: &str) -> Vec<Vec<f64>> {
    let lines = include_str!("../../../tests/data/vectors/ldpc.txt").lines().filter_map(|line| line.strip_prefix(kind));
    lines.map(|line| line.split_whitespace().map(|number| number.parse().unwrap()).collect()).collect()
}

fn encoded(code: &Ldpc, message: &[Sliced]) -> Vec<Sliced> {
    let mut outputs = vec![0x5a5a; code.outputs()];
    code.encode(message, &mut outputs, &mut vec![0x1234; code.outputs()]);
    outputs
}

#[test]
fn blocks_of_both_graphs_and_every_lifting_size_equal_py3gpps() {
    let vectors = vectors("block");
    assert_eq!(vectors.len(), 2 * graph::lifting_sizes().count());
    for vector in vectors {
        let (graph, size) = (if vector[0] == 1.0 { BaseGraph::One } else { BaseGraph::Two }, vector[1] as usize);
        let block = Block::new(graph, size, graph.message_columns() * size, 66 * size);
        let mut bits = message(block.message_bits);
        bits.resize(block.bits(), 0xffff);
        block.encode(&mut bits);
        assert_eq!(f64::from(crc32fast::hash(&bits_of(bits.split_off(2 * size), USER))), vector[2], "{vector:?}");
    }
}

#[test]
fn transport_blocks_equal_py3gpps_and_decode() {
    for vector in vectors("transport") {
        let [bits, rate, sent, label_bits, digest] = vector[..] else { panic!() };
        let modulation = if label_bits == 1.0 { Modulation::Psk(1) } else { Modulation::Qam(label_bits as u32) };
        let graph = BaseGraph::choose(bits as usize, rate);
        let code = Ldpc::new(bits as usize, graph, sent as usize, modulation).unwrap();
        let message = message(code.message_bits);
        let outputs = encoded(&code, &message);
        let mut order: Vec<usize> = (0..modulation.bits()).collect();
        order.sort_by_key(|&bit| rank(modulation, bit));
        let labels = code.sent_outputs.chunks(modulation.bits());
        let on_air = labels.flat_map(|label| order.iter().map(|&bit| outputs[label[bit] as usize]));
        assert_eq!(f64::from(crc32fast::hash(&bits_of(on_air, USER))), digest, "{vector:?}");
        assert_eq!(block_errors(&code, Isa::best(), &message, 15.0, 1.0), 0, "{vector:?}");
    }
}

/// Among the sixteen users, on BPSK at this Es/N0 and with ratios of this scale.
fn block_errors(code: &Ldpc, isa: Isa, message: &[Sliced], snr_db: f32, scale: f32) -> usize {
    let (outputs, mut decoder) = (encoded(code, message), code.decoder(isa));
    let (mut noise, deviation) = (stream(message[0].into(), Purpose::Noise, 0), 10f32.powf(-snr_db / 20.0));
    let is_wrong = |&user: &usize| {
        let (mut ratios, mut decoded) = (vec![0.0; code.outputs()], vec![2; code.message_bits]);
        for &output in &code.sent_outputs {
            let sent = 1.0 - 2.0 * f32::from(outputs[output as usize] >> user & 1);
            ratios[output as usize] += scale * (sent + deviation * gaussian(&mut noise).re);
        }
        decoder.decode(&ratios, &mut decoded);
        decoded != bits_of(message.iter().copied(), user)
    };
    (0..16).filter(is_wrong).count()
}

#[test]
fn every_size_decodes_above_its_threshold_and_fails_under_capacity_at_any_scale() {
    let isas = Isa::available();
    // Each rate with an Es/N0 that is 1 dB under its capacity on BPSK.
    for (rate, under_capacity) in [(0.1, -12.3), (0.3, -6.9), (0.5, -3.8), (0.8, 0.0), (0.9, 1.7)] {
        for (index, sent) in (0..24).map(|step| (400.0 * 1.17f64.powi(step)) as usize).enumerate() {
            let code = Ldpc::filling(rate, sent, Modulation::Psk(1)).unwrap();
            let most = rate * sent as f64;
            assert!((most - 40.0..=most + 1e-6).contains(&(code.message_bits as f64)), "{rate} of {sent}");
            let (isa, scale, message) =
                (isas[index % isas.len()], [1e-12, 1.0, 1e9][index % 3], message(code.message_bits));
            let margin = 3.2 + 50.0 / (code.message_bits as f32).sqrt();
            assert_eq!(block_errors(&code, isa, &message, under_capacity + margin, scale), 0, "{rate} of {sent}");
            if index % 6 == 3 {
                assert!(block_errors(&code, isa, &message, under_capacity, scale) > 12, "{rate} of {sent}");
            }
        }
    }
}

#[test]
fn every_short_block_at_a_high_rate_decodes_without_noise() {
    for (rate, sent) in
        [0.75, 0.85, 0.93].into_iter().flat_map(|rate| (60..700).step_by(2).map(move |sent| (rate, sent)))
    {
        let code = Ldpc::filling(rate, sent, Modulation::Qam(2)).unwrap();
        assert_eq!(block_errors(&code, Isa::best(), &message(code.message_bits), 100.0, 1.0), 0, "{rate} of {sent}");
    }
}
