//! The address space of one call: its buffers, and nothing else.

use std::collections::BTreeMap;

use crate::agent::Errno;
use crate::agent::layout::{Layout, Regions};

const FIRST_ADDRESS: u64 = 0x7f00_0000_0000;
const PAGE: u64 = 4096;

pub(super) struct Memory {
    addresses: Vec<u64>,
    regions: BTreeMap<u64, Vec<u8>>,
}

impl Memory {
    /// Zeroed regions with an unmapped page after each.
    pub(super) fn new(layout: &Layout) -> Self {
        let mut memory = Self { addresses: Vec::new(), regions: BTreeMap::new() };
        let mut address = FIRST_ADDRESS;
        for region in &layout.regions {
            memory.addresses.push(address);
            memory.regions.insert(address, vec![0; region.length]);
            address += (region.length as u64).next_multiple_of(PAGE) + PAGE;
        }
        memory
    }

    /// From `address` to the end of its region; empty where nothing is mapped.
    pub(super) fn from(&self, address: i64) -> &[u8] {
        let address = address.cast_unsigned();
        let region = self.regions.range(..=address).next_back();
        region
            .and_then(|(start, bytes)| bytes.get((address - start) as usize..))
            .unwrap_or_default()
    }

    pub(super) fn write(&mut self, address: i64, data: &[u8]) -> Result<(), Errno> {
        Errno::EFAULT.when(self.from(address).len() < data.len())?;
        let address = address.cast_unsigned();
        if let Some((start, bytes)) = self.regions.range_mut(..=address).next_back()
            && !data.is_empty()
        {
            bytes[(address - start) as usize..][..data.len()].copy_from_slice(data);
        }
        Ok(())
    }
}

impl Regions for Memory {
    fn address(&self, region: usize) -> u64 {
        self.addresses[region]
    }

    fn bytes(&mut self, region: usize) -> &mut [u8] {
        self.regions.entry(self.addresses[region]).or_default()
    }
}
