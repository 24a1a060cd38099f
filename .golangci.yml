version: "2"
linters:
  default: standard
  enable: [errorlint, misspell, nolintlint, unconvert, unparam, copyloopvar, revive]
  settings:
    misspell:
      ignore-rules: [honour, honours, neighbour, neighbours, behaviour]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
