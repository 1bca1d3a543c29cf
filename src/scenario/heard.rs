//! Which users the receive channels are.

use crate::base::error::{Result, require};
use crate::base::{Diagnostic, note};
use crate::options::{Count, Custom, Kind, Open, OptionReader, Part, Setting, about};

/// Its name in a report's `config`, and so in a recording.
pub const RX_USERS_KEY: &str = "rx_users";

pub static RX_USERS: Open<Custom<Vec<usize>>> = Open {
    about: about("rx-users", "LIST", Part::Listener, "Which of the --users the receive channels are, from 0, like 1,3"),
    kind: Custom { parse: parse_users, record: |users| users.clone().into() },
    otherwise: "the first ones",
};

fn parse_users(setting: &Setting) -> Result<Vec<usize>> {
    let user = |item: &str| Count(0, super::limits::MOST_USERS - 1).parse(&setting.with_text(item));
    let users: Result<Vec<usize>> = setting.text.split(',').map(user).collect();
    users.map_err(|_| setting.refuse("the users' numbers from 0, separated by commas, like 1,3"))
}

#[derive(Clone)]
pub struct Heard {
    users: usize,
    given: Option<Vec<usize>>,
}

impl Heard {
    /// `applies` says that the command has receive channels.
    pub fn read(reader: &mut OptionReader, users: usize, applies: bool) -> Result<Heard> {
        let given = reader.optional(&RX_USERS)?.filter(|_| applies);
        let origin = reader.given(&RX_USERS).map_or("", |setting| &setting.origin);
        let listed = given.as_deref().unwrap_or_default();
        for (place, &user) in listed.iter().enumerate() {
            require!(
                user < users,
                "{origin} names user {user}, but --users {users} are counted from 0 to {}",
                users - 1
            );
            require!(!listed[..place].contains(&user), "{origin} names user {user} twice; name each once");
        }
        Ok(Heard { users, given })
    }

    /// The user on each channel, if there is a channel for all who are wanted.
    pub fn wanted(&self) -> Vec<usize> {
        self.given.clone().unwrap_or_else(|| (0..self.users).collect())
    }

    /// The places of the wanted users among all `recorded` ones, if they are some of those.
    pub fn among(&self, recorded: &[usize]) -> Option<Vec<usize>> {
        let given = self.given.as_ref().filter(|given| given.len() < recorded.len())?;
        given.iter().map(|user| recorded.iter().position(|other| other == user)).collect()
    }

    /// The user on each of up to so many `channels` of `source`, and a note if that is a guess.
    pub fn on(&self, channels: usize, source: &str) -> Result<(Vec<usize>, Option<Diagnostic>)> {
        let mut users = self.wanted();
        let wanted = users.len();
        require!(
            self.given.is_none() || wanted <= channels,
            "--rx-users names {wanted} users and {source} has {channels} channels; name one user for each channel"
        );
        users.truncate(channels);
        let guess = note::users_assumed(channels, wanted, source);
        Ok((users, (channels < wanted).then_some(guess)))
    }
}
