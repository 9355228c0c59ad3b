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
      - basins.md
      - output.md
      - python.md
      - clusters.md
  - The model:
      - model.md
      - extending.md
  - Results:
      - study.md
      - verification.md
      - performance.md
