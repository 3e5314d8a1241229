# Builds the addon for each platform, and packs all the binaries as one package. A tag publishes it.
name: Release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 20 }
      - run: .ci/run

  build:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        # A name is what lib/log/binary.ts calls the platform. The images set the oldest libc that works.
        include:
          - name: linux-x64
            runner: ubuntu-24.04
            image: almalinux:8
          - name: linux-arm64
            runner: ubuntu-24.04-arm
            image: almalinux:8
          - name: linux-x64-musl
            runner: ubuntu-24.04
            image: node:22-alpine
          - name: linux-arm64-musl
            runner: ubuntu-24.04-arm
            image: node:22-alpine
          - name: darwin-x64
            runner: macos-15-intel
          - name: darwin-arm64
            runner: macos-15
          - name: win32-x64
            runner: windows-2022
            rustflags: -Ctarget-feature=+crt-static
          - name: win32-arm64
            runner: windows-11-arm
            rustflags: -Ctarget-feature=+crt-static
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 22 }
      - if: ${{ !matrix.image }}
        uses: dtolnay/rust-toolchain@stable
      - if: ${{ !matrix.image }}
        name: Build, then append, serve, clone and verify
        run: npm ci && node scripts/demo.js
        env:
          RUSTFLAGS: ${{ matrix.rustflags }}
      - if: ${{ matrix.image }}
        name: The same in a container
        run: |
          docker run --rm -v "$PWD:/src" -w /src -v "$(dirname "$(command -v node)")/..:/opt/node:ro" "$IMAGE" sh -ec '
            if command -v apk; then
              apk add build-base curl
            else
              dnf install -y gcc
              PATH=/opt/node/bin:$PATH
            fi
            curl --proto =https -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
            . ~/.cargo/env
            npm ci
            node scripts/demo.js'
        env:
          IMAGE: ${{ matrix.image }}
      - uses: actions/upload-artifact@v4
        with:
          name: binary-${{ matrix.name }}
          path: dist/ferrocore.${{ matrix.name }}.node
          if-no-files-found: error

  package:
    needs: [test, build]
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 24 }
      - run: npm ci --ignore-scripts && npx tsc
      - uses: actions/download-artifact@v5
        with: { pattern: binary-*, path: dist, merge-multiple: true }
      # The prepare script would replace dist/ with a build for this machine alone.
      - run: npm pkg delete scripts.prepare && npm pack
      - uses: actions/upload-artifact@v4
        with: { name: package, path: ferrocore-*.tgz }
      - if: github.ref_type == 'tag'
        name: Publish the version that the tag names
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          npm publish "./ferrocore-${GITHUB_REF_NAME#v}.tgz" --access public
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
