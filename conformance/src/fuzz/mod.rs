//! Fuzzes a client program with a server that misbehaves.

mod samples;
