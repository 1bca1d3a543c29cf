//! Where one user's bytes go.

use super::ledger::Loss;
use crate::error::{Result, bad_input, failure};
use crate::io::output::OutputFile;
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};

/// The most that IPv4 carries.
const LONGEST_SENT_DATAGRAM: usize = 65_507;

#[derive(Clone, Debug)]
pub enum Destination {
    Folder(PathBuf),
    /// That of user 0. The others have the ports after it.
    Udp(SocketAddr),
}

pub enum Outlet {
    Nowhere,
    File(Box<Files>),
    Udp(UdpSocket, SocketAddr),
}

pub struct Files {
    writer: BufWriter<std::fs::File>,
    bytes: OutputFile,
    /// The list of losses, which exists only if there are any.
    losses: Option<OutputFile>,
    losses_path: PathBuf,
}

impl Files {
    fn create(folder: &Path, user: usize) -> Result<Files> {
        std::fs::create_dir_all(folder)
            .map_err(|error| bad_input!("cannot make the folder {}: {error}", folder.display()))?;
        let bytes = OutputFile::create(&folder.join(format!("user-{user}.bin")))?.useful_unfinished();
        let writer = BufWriter::new(bytes.file.try_clone().map_err(|error| bytes.write_failed(&error))?);
        Ok(Files { writer, bytes, losses: None, losses_path: folder.join(format!("user-{user}.lost.csv")) })
    }

    fn leave_hole(&mut self, length: u64) -> std::io::Result<()> {
        if !self.bytes.file.metadata()?.is_file() {
            return std::io::copy(&mut std::io::Read::take(std::io::repeat(0), length), &mut self.writer).map(drop);
        }
        let end = self.writer.seek(SeekFrom::Current(length as i64))?;
        self.bytes.file.set_len(end)
    }

    fn list(&mut self, Loss { packet, packets, offset, bytes }: Loss) -> Result<()> {
        let (list, heading) = match &mut self.losses {
            Some(list) => (list, ""),
            none => (none.insert(OutputFile::create(&self.losses_path)?), "packet,packets,offset,bytes\n"),
        };
        list.write(format!("{heading}{packet},{packets},{offset},{bytes}\n").as_bytes())
    }

    fn commit(mut self, run_failed: bool) -> Result<PathBuf> {
        self.writer.flush().map_err(|error| self.bytes.write_failed(&error))?;
        if run_failed && self.bytes.step_aside() {
            self.losses_path = crate::io::output::partial(&self.losses_path);
        }
        let path = self.bytes.path.clone();
        match self.losses {
            Some(mut list) => {
                list.path = self.losses_path;
                list.commit()?;
            }
            // An older run's list would be taken for this one's.
            None => drop(std::fs::remove_file(self.losses_path)),
        }
        self.bytes.commit().map(|()| path)
    }
}

impl Outlet {
    pub fn open(destination: Option<&Destination>, user: usize) -> Result<Outlet> {
        Ok(match destination {
            None => Outlet::Nowhere,
            Some(Destination::Folder(folder)) => Outlet::File(Box::new(Files::create(folder, user)?)),
            Some(Destination::Udp(first)) => {
                let own: IpAddr = match first.ip() {
                    address if address.is_loopback() => address,
                    IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                    IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
                };
                let socket =
                    UdpSocket::bind((own, 0)).map_err(|error| bad_input!("cannot send to udp://{first}: {error}"))?;
                Outlet::Udp(socket, SocketAddr::new(first.ip(), first.port() + user as u16))
            }
        })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Outlet::Nowhere => Ok(()),
            Outlet::File(files) => files.writer.write_all(bytes).map_err(|error| files.bytes.write_failed(&error)),
            Outlet::Udp(socket, address) => {
                let mut datagrams = bytes.chunks(LONGEST_SENT_DATAGRAM).chain(bytes.is_empty().then_some(bytes));
                let sent = datagrams.try_for_each(|datagram| socket.send_to(datagram, *address).map(drop));
                sent.map_err(|error| failure!("sending to udp://{address} failed: {error}"))
            }
        }
    }

    /// With `keeps_places`, a file gets zeros for the lost bytes.
    pub fn lose(&mut self, loss: Loss, keeps_places: bool) -> Result<()> {
        let Outlet::File(files) = self else { return Ok(()) };
        if keeps_places {
            files.leave_hole(loss.bytes).map_err(|error| files.bytes.write_failed(&error))?;
        }
        files.list(loss)
    }

    /// Returns the file's name, if it is one. That of a failed run replaces no older one.
    pub fn close(self, run_failed: bool) -> Result<Option<PathBuf>> {
        if let Outlet::File(files) = self { files.commit(run_failed).map(Some) } else { Ok(None) }
    }
}
