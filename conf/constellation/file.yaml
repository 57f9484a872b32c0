name: file
path: ???
order: null  # if set, the file must have this many points
