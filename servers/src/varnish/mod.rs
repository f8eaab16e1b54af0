//! varnishd's command line interface.
