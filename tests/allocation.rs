//! Nothing allocates or frees on the hot threads once the stream runs: a longer run takes no more of either.

use signbeam::Scenario;
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering};

struct Counting;

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
static FREES: AtomicU64 = AtomicU64::new(0);

fn count_if_hot(counter: &AtomicU64) {
    let mut name = [0u8; 16];
    // SAFETY: the buffer is writable and has the length that is passed.
    unsafe { libc::pthread_getname_np(libc::pthread_self(), name.as_mut_ptr().cast(), name.len()) };
    let hot: [&[u8]; 6] = [b"chain\0", b"map\0", b"precode\0", b"ifft\0", b"dac\0", b"sink\0"];
    counter.fetch_add(u64::from(hot.iter().any(|hot| name.starts_with(hot))), Ordering::Relaxed);
}

// SAFETY: every call goes to the system allocator unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_if_hot(&ALLOCATIONS);
        // SAFETY: the caller's contract is the system allocator's.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_if_hot(&FREES);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn hot_calls(options: &str, symbols: u64, loopback: bool) -> [u64; 2] {
    let pairs = options.split(' ').map(|option| option.split_once('=').unwrap());
    let scenario = pairs
        .fold(Scenario::new(), |scenario, (key, value)| scenario.set(key, value).unwrap())
        .set("symbols", symbols)
        .unwrap();
    [&ALLOCATIONS, &FREES].iter().for_each(|counter| counter.store(0, Ordering::Relaxed));
    let report = if loopback { scenario.loopback() } else { scenario.profile() }.unwrap();
    assert!(report.number("symbols").unwrap() >= symbols as f64);
    [&ALLOCATIONS, &FREES].map(|counter| counter.load(Ordering::Relaxed))
}

#[test]
fn a_longer_run_with_more_channels_takes_no_more_allocations() {
    let cases = [
        "precoder=maxmin code=1/2 receiver-gain=blind",
        "precoder=maxmin-joint placement=stages",
        "precoder=zf dither=0.5 group=4 dac=phase:3",
        "precoder=wf fft=100 cp=1 dac=ideal",
        "precoder=mrt pa=rapp sigma-delta=2",
        "precoder=greedy",
        "precoder=magiq",
        "precoder=greedy-subcarrier exhaustive=4",
        "precoder=squid squid-form=printed",
        "precoder=squid-fast",
        "precoder=slp pa=rapp modulation=16qam iterations=3 receiver-gain=blind",
        "precoder=msm fft=1 modulation=16qam",
        "precoder=greedy fft=1",
        "precoder=greedy fft=1 dac=ideal",
        "precoder=maxmin frames=on frame-data=8 snr=20",
    ];
    for (case, loopback) in cases.into_iter().flat_map(|case| [(case, true), (case, false)]) {
        let options = format!("antennas=8 users=2 fft=64 coherence=8 {case}");
        let (one_symbol, many) = (hot_calls(&options, 1, loopback), hot_calls(&options, 400, loopback));
        // Setting up the workers allocates on these threads, which shows that the counter sees them.
        assert!(one_symbol[0] > 0);
        assert_eq!(many[0], one_symbol[0], "{case}");
        // A thread that ends frees its handle if it is the last to hold it. Freeing the 50 channels would take far more.
        assert!(many[1] <= one_symbol[1] + 20, "{case}: {many:?} against {one_symbol:?}");
    }
}
