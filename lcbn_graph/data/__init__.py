"""Labels, tables of 0 and 1, and answers: users' data, checked."""
