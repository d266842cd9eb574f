format: jb-book
root: book/index
parts:
  - caption: Foundations
    numbered: 1
    chapters:
      - file: book/primer
  - caption: Five papers
    numbered: 1
    chapters:
      - file: book/kasumo2018
      - file: book/dickson2006
      - file: book/kasumo2020
      - file: book/somprom2016
      - file: book/bai2013
  - caption: Beyond the papers
    numbered: 1
    chapters:
      - file: book/control
      - file: book/portfolio
      - file: book/methods
  - caption: Findings
    chapters:
      - file: book/scoreboard
        sections:
          - file: book/errata/kasumo2018
          - file: book/errata/dickson2006
          - file: book/errata/kasumo2020
          - file: book/errata/somprom2016
          - file: book/errata/bai2013
  - caption: Teaching
    chapters:
      - file: book/lecturers
      - file: book/solutions/index
        sections:
          - file: book/solutions/primer
          - file: book/solutions/kasumo2018
          - file: book/solutions/dickson2006
          - file: book/solutions/kasumo2020
          - file: book/solutions/somprom2016
          - file: book/solutions/bai2013
          - file: book/solutions/control
          - file: book/solutions/portfolio
          - file: book/solutions/methods
          - file: book/solutions/assignment
  - caption: Reference
    chapters:
      - file: book/notation
      - file: book/glossary
      - file: book/api
      - file: book/bibliography
