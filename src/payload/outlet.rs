//! Where one user's bytes go.

use super::folder::UserFiles;
use super::ledger::Loss;
use crate::base::error::{Result, bad_input, failure};
use crate::formats::output::InputFiles;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;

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
    File(Box<UserFiles>),
    Udp(UdpSocket, SocketAddr),
}

impl Outlet {
    pub fn open(destination: Option<&Destination>, user: usize, inputs: &InputFiles) -> Result<Outlet> {
        Ok(match destination {
            None => Outlet::Nowhere,
            Some(Destination::Folder(folder)) => Outlet::File(Box::new(UserFiles::create(folder, user, inputs)?)),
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
            Outlet::File(files) => files.write(bytes),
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
            files.write_zeros(loss.bytes)?;
        }
        files.list(loss)
    }
}
