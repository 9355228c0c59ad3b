"""Wind and topography from gridded NetCDF files, at the points of a basin, by the CF conventions."""
