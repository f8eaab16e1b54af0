//! The loaded connections, found by their own names or by those of their children.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::ordered::Ordered;
use crate::vici::config::{ChildConfig, Connection, IkeConfig};
use crate::vici::request::Refusal;

#[derive(Debug, Default)]
pub(crate) struct Connections {
    all: Ordered<Arc<str>, Connection>,
    /// Each child's name with its connection's position.
    by_child: BTreeSet<(Arc<str>, u64)>,
}

impl Connections {
    /// Gives its own options as they are kept. Parts of them are shared if nothing else holds them.
    pub(crate) fn insert(
        &mut self,
        mut connection: Connection,
        bytes: usize,
    ) -> Result<Arc<IkeConfig>, Refusal> {
        if let Some(latest) = self.all.values().next_back() {
            connection.share_parts_with(latest);
        }
        let (name, ike) = (Arc::clone(&connection.ike.name), Arc::clone(&connection.ike));
        let before = self.get(&name).map(|old| old.children.clone()).unwrap_or_default();
        let children = connection.children.clone();
        let weight = bytes + connection.weight();
        let position = self.all.insert(name, connection, weight)?;
        self.forget_children(&before, position);
        self.by_child.extend(children.iter().map(|child| (Arc::clone(&child.name), position)));
        Ok(ike)
    }

    pub(crate) fn remove(&mut self, name: &str) -> Option<Connection> {
        let position = self.all.position(name)?;
        self.all.remove(name).inspect(|old| self.forget_children(&old.children, position))
    }

    fn forget_children(&mut self, children: &[Arc<ChildConfig>], position: u64) {
        for child in children {
            self.by_child.remove(&(Arc::clone(&child.name), position));
        }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Connection> {
        self.all.get(name)
    }

    pub(crate) fn named_or_all(&self, name: Option<&str>) -> impl Iterator<Item = &Connection> {
        self.all.named_or_all(name)
    }

    /// The children that an SA of this configuration accepts.
    pub(crate) fn children_of<'a>(&'a self, config: &'a IkeConfig) -> &'a [Arc<ChildConfig>] {
        match config.last_children.get() {
            Some(children) => children,
            None => self.get(&config.name).map_or(&[], |connection| &connection.children),
        }
    }

    /// The first child of this name, in the named connection or in any.
    pub(crate) fn find_child(
        &self,
        connection: Option<&str>,
        name: &str,
    ) -> Option<(&Connection, &Arc<ChildConfig>)> {
        let connection = match connection {
            Some(connection) => self.get(connection),
            None => {
                // This may be the entry of a later name, which the search below then fails on.
                let (_, position) = self.by_child.range((name.into(), 0)..).next()?;
                self.all.at(*position)
            }
        }?;
        Some((connection, connection.children.iter().find(|child| *child.name == *name)?))
    }
}
