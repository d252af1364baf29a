"""One module for each command. Import anything heavy inside the function: --help loads them all."""
