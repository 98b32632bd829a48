"""The version of d2dcache, which the package's metadata and every stored file record."""

VERSION = "0.2.0"
