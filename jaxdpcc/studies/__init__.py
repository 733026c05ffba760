"""Many runs, with statistics, tables and figures."""
