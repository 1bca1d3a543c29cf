//! Operations that have an instruction of their own on x86, which `fearless_simd` does not offer.

use fearless_simd::{i16x32, i32x16, prelude::*, u16x32};

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn times_fraction_avx512(s: Avx512, a: [i16; 32], b: [i16; 32]) -> [i16; 32] {
        let product =
            std::arch::x86_64::_mm512_mulhrs_epi16(i16x32::load_array(s, a).into(), i16x32::load_array(s, b).into());
        i16x32::simd_from(s, product).to_array()
    }
);

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn times_fraction_avx2(s: Avx2, a: [i16; 32], b: [i16; 32]) -> [i16; 32] {
        use std::arch::x86_64::{__m256i, _mm256_mulhrs_epi16};
        let (a, b): ([__m256i; 2], [__m256i; 2]) = (bytemuck::cast(a), bytemuck::cast(b));
        bytemuck::cast([_mm256_mulhrs_epi16(a[0], b[0]), _mm256_mulhrs_epi16(a[1], b[1])])
    }
);

/// `a b / 2¹⁵`, rounded.
#[inline(always)]
pub fn times_fraction<S: Simd>(a: i16x32<S>, b: i16x32<S>) -> i16x32<S> {
    #[cfg(target_arch = "x86_64")]
    match a.simd.level() {
        fearless_simd::Level::Avx512(s) => {
            return i16x32::load_array(a.simd, times_fraction_avx512(s, a.to_array(), b.to_array()));
        }
        fearless_simd::Level::Avx2(s) => {
            return i16x32::load_array(a.simd, times_fraction_avx2(s, a.to_array(), b.to_array()));
        }
        _ => {}
    }
    let (mut product, b) = (a.to_array(), b.to_array());
    for lane in 0..product.len() {
        product[lane] = ((i32::from(product[lane]) * i32::from(b[lane]) + 0x4000) >> 15) as i16;
    }
    i16x32::load_array(a.simd, product)
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn times_sign_avx2(s: Avx2, a: [i16; 32], signs: [i16; 32]) -> [i16; 32] {
        use std::arch::x86_64::{__m256i, _mm256_sign_epi16};
        let (a, signs): ([__m256i; 2], [__m256i; 2]) = (bytemuck::cast(a), bytemuck::cast(signs));
        bytemuck::cast([_mm256_sign_epi16(a[0], signs[0]), _mm256_sign_epi16(a[1], signs[1])])
    }
);

/// The product with `signs` of ±1. AVX2's own instruction takes one cycle, and a multiplication three to five.
#[inline(always)]
pub fn times_sign<S: Simd>(a: i16x32<S>, signs: i16x32<S>) -> i16x32<S> {
    match a.simd.level() {
        #[cfg(target_arch = "x86_64")]
        fearless_simd::Level::Avx2(s) => i16x32::load_array(a.simd, times_sign_avx2(s, a.to_array(), signs.to_array())),
        _ => a * signs,
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn add_byte_products_avx512(s: Avx512, sums: [i32; 16], unsigned: [i32; 16], signed: [i32; 16]) -> [i32; 16] {
        use bytemuck::cast;
        cast(std::arch::x86_64::_mm512_dpbusd_epi32(cast(sums), cast(unsigned), cast(signed)))
    }
);

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn byte_products_avx2(s: Avx2, unsigned: [i32; 16], signed: [i32; 16]) -> [i16; 32] {
        use std::arch::x86_64::{__m256i, _mm256_maddubs_epi16};
        let (a, b): ([__m256i; 2], [__m256i; 2]) = (bytemuck::cast(unsigned), bytemuck::cast(signed));
        bytemuck::cast([_mm256_maddubs_epi16(a[0], b[0]), _mm256_maddubs_epi16(a[1], b[1])])
    }
);

/// In each word, a running sum of products of bytes. It is right modulo 2¹⁶.
///
/// With AVX-512 it fills the word. Elsewhere each half of the word has a part of it.
#[derive(Clone, Copy)]
pub struct ByteSums<S: Simd>(pub i32x16<S>);

impl<S: Simd> ByteSums<S> {
    /// Adds the four products in each word. The signed bytes must be within ±64, or AVX2 would saturate.
    #[inline(always)]
    pub fn add(&mut self, unsigned: i32x16<S>, signed: i32x16<S>) {
        let s = signed.simd;
        let halves: i16x32<S> = match s.level() {
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx512(wide) => {
                let sums = add_byte_products_avx512(wide, self.0.to_array(), unsigned.to_array(), signed.to_array());
                self.0 = i32x16::load_array(s, sums);
                return;
            }
            #[cfg(target_arch = "x86_64")]
            fearless_simd::Level::Avx2(wide) => {
                i16x32::load_array(s, byte_products_avx2(wide, unsigned.to_array(), signed.to_array()))
            }
            _ => {
                let (unsigned, signed): (u16x32<S>, i16x32<S>) = (unsigned.bitcast(), signed.bitcast());
                (unsigned & 0xff).cast_signed() * ((signed << 8) >> 8) + (unsigned >> 8).cast_signed() * (signed >> 8)
            }
        };
        self.0 = (self.0.bitcast::<i16x32<S>>() + halves).bitcast();
    }

    /// Words with the sum `low` in their low half, and the sum `high` in the other.
    #[inline(always)]
    pub fn pair(ByteSums(low): Self, ByteSums(high): Self) -> i16x32<S> {
        #[cfg(target_arch = "x86_64")]
        if let fearless_simd::Level::Avx512(_) = low.simd.level() {
            return ((low & 0xffff) | (high << 16)).bitcast();
        }
        let own_halves = (low & 0xffff) | (high & !0xffff);
        let other_halves = (low.cast_unsigned() >> 16).cast_signed() | (high << 16);
        own_halves.bitcast::<i16x32<S>>() + other_halves.bitcast::<i16x32<S>>()
    }
}
