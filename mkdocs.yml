site_name: qgfem
theme: readthedocs
strict: true
exclude_docs: "*.py"
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Using:
      - install.md
      - running.md
      - case.md
      - keys.md
      - spectral.md
      - basins.md
      - periodic.md
      - data.md
      - output.md
      - statistics.md
      - ensembles.md
      - steady.md
      - gradients.md
      - python.md
      - reference.md
      - clusters.md
  - The model:
      - model.md
      - walls.md
      - extending.md
      - architecture.md
  - Results:
      - study.md
      - oceans.md
      - verification.md
      - performance.md
