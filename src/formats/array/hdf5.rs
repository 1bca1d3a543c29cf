//! HDF5, as h5py writes it, and as MATLAB's v7.3 and Octave do. Those two store the axes in reverse.

use super::hdf5_layout;
use super::listing::*;
use crate::formats::number::{Kind, Number};
use hdf5_reader::group::Group;
use hdf5_reader::{ByteOrder, Dataset, Datatype, H5Type, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem};
use std::collections::{HashMap, HashSet};
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

/// Values that are read at a time from a dataset without chunks.
const SLAB: u64 = 1 << 18;

const MATLAB_CLASS: &str = "MATLAB_class";

/// The signature is at the start, or behind a block of 512 bytes times a power of two.
pub fn has_signature(file: &mut (impl Read + Seek), length: u64) -> bool {
    let mut places = std::iter::once(0).chain((9..40).map(|power| 1 << power)).take_while(|&place| place + 8 <= length);
    let mut bytes = [0; 8];
    places.any(|place| {
        file.seek(SeekFrom::Start(place)).and_then(|_| file.read_exact(&mut bytes)).is_ok()
            && bytes == *b"\x89HDF\r\n\x1a\n"
    })
}

fn fault(error: impl std::fmt::Display) -> String {
    let cause = error.to_string().lines().next().unwrap_or_default().to_owned();
    format!(
        "could not be read as HDF5 ({cause}); if it is whole, save it with gzip or no compression, or load it in Python or MATLAB, and save it as .npy or with -v7"
    )
}

/// The type of a value's parts, and whether it has two.
fn number_of(datatype: &Datatype) -> Option<(Number, bool)> {
    let plain = |kind: Kind, size: u8, order: ByteOrder| {
        Some((Number::new(kind, size.into(), order == ByteOrder::BigEndian)?, false))
    };
    match *datatype {
        Datatype::FloatingPoint { size, byte_order } => plain(Kind::Float, size, byte_order),
        Datatype::FixedPoint { size, signed: true, byte_order } => plain(Kind::Signed, size, byte_order),
        Datatype::FixedPoint { size, signed: false, byte_order } => plain(Kind::Unsigned, size, byte_order),
        Datatype::Compound { size, ref fields } => {
            let [real, imaginary] = &fields[..] else { return None };
            let (number, false) = number_of(&real.datatype)? else { return None };
            let is_packed =
                [real.byte_offset, imaginary.byte_offset, size] == [0, 1, 2].map(|parts| parts * number.bytes as u32);
            (are_parts(&real.name, &imaginary.name) && real.datatype == imaginary.datatype && is_packed)
                .then_some((number, true))
        }
        _ => None,
    }
}

#[derive(Clone)]
enum Object {
    Group(Group),
    Dataset(Box<Dataset>),
}

/// Each with its name and its address.
fn members(group: &Group) -> Parsed<Vec<(String, u64, Object)>> {
    let (groups, datasets) = group.members().map_err(fault)?;
    let last_part = |name: &str| name.rsplit('/').next().unwrap_or_default().to_owned();
    let groups = groups.into_iter().map(|group| (last_part(group.name()), group.address(), Object::Group(group)));
    let datasets =
        datasets.into_iter().map(|set| (last_part(set.name()), set.address(), Object::Dataset(Box::new(set))));
    Ok(datasets.chain(groups).collect())
}

struct Walk<'a> {
    file: &'a Hdf5File,
    listing: Listing,
    datasets: Vec<(Dataset, Number, bool)>,
    /// MATLAB keeps the contents of cells and struct arrays apart, and refers to them by address.
    referred: HashMap<u64, Object>,
    /// Links may lead in a circle.
    seen_groups: HashSet<u64>,
}

impl Walk<'_> {
    fn object(&mut self, object: Object, name: &str, depth: usize) -> Parsed<()> {
        match object {
            _ if depth > DEEPEST => self.listing.skip(name, "is nested too deeply; save it alone"),
            Object::Dataset(dataset) => self.dataset(*dataset, name, depth)?,
            Object::Group(group) if group.attribute("MATLAB_sparse").is_ok() => self.listing.skip(name, SPARSE),
            Object::Group(group) if group.attribute("OCTAVE_NEW_FORMAT").is_ok() => {
                self.of_octave(&group, name, depth)?
            }
            Object::Group(group) if self.seen_groups.insert(group.address()) => {
                let separator = if name.is_empty() {
                    ""
                } else if self.listing.is_matlabs {
                    "."
                } else {
                    "/"
                };
                for (own, _, member) in members(&group)?.into_iter().filter(|(own, ..)| !own.starts_with('#')) {
                    self.object(member, &format!("{name}{separator}{own}"), depth + 1)?;
                }
            }
            Object::Group(_) => {}
        }
        Ok(())
    }

    /// A group with the variable's `type` and its `value`.
    fn of_octave(&mut self, group: &Group, name: &str, depth: usize) -> Parsed<()> {
        self.listing.is_matlabs = true;
        let kind = group.dataset("type").and_then(|kind| kind.read_string()).map_err(fault)?;
        let value = members(group)?.into_iter().find(|(own, ..)| own == "value");
        let is_full = !["sparse", "diagonal", "permutation"].iter().any(|form| kind.contains(form));
        match value {
            _ if kind.contains("bool") || kind.contains("string") || kind.contains("range") => {}
            Some((.., value)) if is_full && (kind.ends_with("matrix") || kind.contains("scalar")) => {
                self.object(value, name, depth + 1)?
            }
            _ => {
                self.listing.skip(name, format!("is a {kind} in Octave's HDF5; save it with -v7, and as a full matrix"))
            }
        }
        Ok(())
    }

    fn dataset(&mut self, dataset: Dataset, name: &str, depth: usize) -> Parsed<()> {
        let class = dataset.attribute(MATLAB_CLASS).and_then(|class| class.read_string()).unwrap_or_default();
        let is_empty = ["MATLAB_empty", "OCTAVE_EMPTY_MATRIX"].iter().any(|mark| dataset.attribute(mark).is_ok());
        let is_fortran = self.listing.is_matlabs;
        let mut shape: Vec<usize> = dataset.shape().iter().map(|&length| length as usize).collect();
        if is_fortran {
            shape.reverse();
        }
        match (dataset.dtype(), number_of(dataset.dtype())) {
            _ if is_empty || ["char", "logical", "string", "datetime"].contains(&class.as_str()) => {}
            _ if dataset.attribute("MATLAB_object_decode").is_ok() => self.listing.skip(name, OBJECT),
            (_, Some((number, is_complex)))
                if !hdf5_layout::is_usual(self.file, dataset.address(), number, 1 + usize::from(is_complex)) =>
            {
                let why = "has numbers with an unusual layout, such as 12-bit integers or bfloat16; save it as float32 or complex64";
                self.listing.skip(name, why)
            }
            (_, Some((number, is_complex))) => {
                let member =
                    Member { name: name.to_owned(), shape, is_fortran, is_complex, is_single: number.is_single() };
                if self.listing.add(member)? {
                    self.datasets.push((dataset, number, is_complex));
                }
            }
            (Datatype::Reference { size: 8, .. }, _) if is_fortran && checked_count(&shape)? <= SLAB as usize => {
                // Without a class, it is a field of a struct array.
                let field = name.rsplit_once('.').filter(|_| class.is_empty());
                self.listing.collections.insert(field.map_or(name, |(owner, _)| owner).to_owned(), shape);
                for (index, &address) in (1..).zip(dataset.read_raw_bytes().map_err(fault)?.as_chunks().0) {
                    let path = field
                        .map_or(format!("{name}{{{index}}}"), |(owner, field)| format!("{owner}({index}).{field}"));
                    if let Some(object) = self.referred.remove(&u64::from_le_bytes(address)) {
                        self.object(object, &path, depth + 1)?;
                    }
                }
            }
            (Datatype::String { .. } | Datatype::Enum { .. }, _) => {}
            (Datatype::VarLen { base, .. }, _) if base.is_vlen_string_base() => {}
            _ => self
                .listing
                .skip(name, "holds values of a type that is not read; save it as a plain real or complex array"),
        }
        Ok(())
    }
}

/// A value as the file has it.
#[derive(Clone)]
struct Raw<const BYTES: usize>([u8; BYTES]);

impl<const BYTES: usize> H5Type for Raw<BYTES> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: BYTES as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> hdf5_reader::error::Result<Self> {
        Ok(Raw(bytes.first_chunk().copied().unwrap_or([0; BYTES])))
    }

    fn element_size(_: &Datatype) -> usize {
        BYTES
    }
}

fn slab<const BYTES: usize>(dataset: &Dataset, selection: &SliceInfo) -> Parsed<Vec<u8>> {
    Ok(dataset.read_slice::<Raw<BYTES>>(selection).map_err(fault)?.iter().flat_map(|raw| raw.0).collect())
}

/// Takes a stretch's first place and its bytes.
type TakeBytes<'a> = dyn FnMut(u64, &[u8]) + 'a;

/// Up to place `end`, in slabs that are each one stretch of the file's order.
fn in_slabs(dataset: &Dataset, size: usize, end: u64, take: &mut TakeBytes) -> Parsed<()> {
    let shape = dataset.shape();
    if shape.iter().product::<u64>() <= SLAB {
        take(0, &dataset.read_raw_bytes().map_err(fault)?);
        return Ok(());
    }
    let stride = |axis: usize| shape[axis + 1..].iter().product::<u64>();
    let split = (0..shape.len()).find(|&axis| stride(axis) <= SLAB).unwrap_or(0);
    let read = [slab::<1>, slab::<2>, slab::<4>, slab::<8>, slab::<16>][size.ilog2() as usize];
    let mut place = 0;
    while place < end {
        let range = |axis: usize| {
            let start = place / stride(axis) % shape[axis];
            let length = if axis < split { 1 } else { SLAB / stride(axis) };
            SliceInfoElem::Slice { start, end: shape[axis].min(start + length), step: 1 }
        };
        let bytes = read(dataset, &SliceInfo { selections: (0..shape.len()).map(range).collect() })?;
        take(place, &bytes);
        place += (bytes.len() / size).max(1) as u64;
    }
    Ok(())
}

/// Inflates each chunk once. Returns how many values they held, which is fewer than all if some were never written.
fn in_chunks(dataset: &Dataset, size: usize, take: &mut TakeBytes) -> Parsed<u64> {
    let (shape, mut count) = (dataset.shape(), 0);
    for chunk in dataset.iter_chunks().map_err(fault)? {
        let chunk = chunk.map_err(fault)?;
        let (Some((&width, outer)), Some(&first)) = (chunk.shape().split_last(), chunk.offsets().last()) else {
            continue;
        };
        let used = width.min(shape[outer.len()].saturating_sub(first));
        'rows: for (mut row, bytes) in (0..).zip(chunk.bytes().chunks_exact(width as usize * size)) {
            let (mut place, mut stride) = (first, shape[outer.len()]);
            for axis in (0..outer.len()).rev() {
                let index = chunk.offsets()[axis].saturating_add(row % outer[axis]);
                if index >= shape[axis] {
                    continue 'rows;
                }
                (place, stride, row) = (place.saturating_add(index * stride), stride * shape[axis], row / outer[axis]);
            }
            take(place, &bytes[..used as usize * size]);
            count += used;
        }
    }
    Ok(count)
}

impl Container for Vec<(Dataset, Number, bool)> {
    fn visit(&mut self, member: usize, end: usize, take: &mut Take) -> Parsed<()> {
        let (dataset, number, is_complex) = &self[member];
        let (parts, size) = if *is_complex { (Parts::Both, 2 * number.bytes) } else { (Parts::Real, number.bytes) };
        let mut values = Vec::new();
        let mut take = |place: u64, bytes: &[u8]| {
            number.decode(bytes, &mut values);
            take(place as usize, parts, &values);
        };
        if dataset.chunks().is_some() && in_chunks(dataset, size, &mut take)? == dataset.shape().iter().product::<u64>()
        {
            return Ok(());
        }
        in_slabs(dataset, size, end as u64, &mut take)
    }
}

pub fn open(path: &Path, is_matlabs: bool) -> Parsed<Opened> {
    let file = Hdf5File::open_with_options(path, OpenOptions::default().with_chunk_cache_bytes(0)).map_err(fault)?;
    let root = file.root_group().map_err(fault)?;
    let listing = Listing { is_matlabs, ..Listing::default() };
    let mut walk =
        Walk { file: &file, listing, datasets: Vec::new(), referred: HashMap::new(), seen_groups: HashSet::new() };
    if let Ok(referred) = root.group("#refs#") {
        walk.referred = members(&referred)?.into_iter().map(|(_, address, object)| (address, object)).collect();
    }
    walk.object(Object::Group(root), "", 0)?;
    Ok((walk.listing, Box::new(walk.datasets)))
}
