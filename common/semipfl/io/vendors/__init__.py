"""One module for each vendor, app or tool. `semipfl.io.formats` lists them."""
