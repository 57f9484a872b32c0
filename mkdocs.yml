site_name: mlg
site_dir: build/site
use_directory_urls: false
theme:
  font: false # so that the pages fetch nothing
nav:
  - Start: [index.md, tutorial.md]
  - Compare detectors: [links.md, detectors.md, training.md, measuring.md]
  - Design constellations: design.md
  - Sweep and report: runs.md
  - The 5G uplink: [uplink-tutorial.md, uplink.md, neighbours.md, radars.md, receiver-steps.md, neural-receiver.md, decoding.md]
  - Your own work: [own-data.md, extending.md]
  - Evidence: [results.md, paper.md, uplink-results.md, performance.md]
  - Reference: [formats.md, upgrading.md, api.md, internals.md]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/package]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            # What the packages need of each other is no part of the public interface.
            filters:
              - "!^_"
              - "!^(draw.*|residual_density|training_source|in_order|replayed_parts|result_columns)$"
              - "!^(scaled|is_exact_on|prepare|finish|holds_noise|replayed_stretch|declaration_faults|resample|check_training|follows_density)$"
              - "!^(options_for|equivalent_source)$"
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
