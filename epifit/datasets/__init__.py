"""Publishers' and users' files, read into series."""
