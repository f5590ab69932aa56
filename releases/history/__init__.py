"""Every release of an output folder at a glance: a page for people, a database for analysts."""
