#!/usr/bin/env bash
# Builds a Debian package of p4cert in the folder given. GOARCH picks the machine.
set -euo pipefail
out=$(realpath -m "${1:?usage: deb.sh FOLDER}")
cd "$(dirname "$0")/.."

if ! command -v dpkg-deb >/dev/null; then
	echo "deb.sh: dpkg-deb is not installed; it comes with Debian's dpkg" >&2
	exit 1
fi
arch=$(go env GOARCH)
version=${VERSION:-0.0.0+$(TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M --format=%cd.%h 2>/dev/null || date -u +%Y%m%d%H%M)}
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
umask 022

GOOS=linux go build -ldflags "-s -w -X main.version=$version" -o "$root/usr/bin/p4cert" ./cmd/p4cert

completion() {
	mkdir -p "$root/usr/share/$(dirname "$2")"
	GOOS='' GOARCH='' go run ./cmd/p4cert completion "$1" >"$root/usr/share/$2"
}
completion bash bash-completion/completions/p4cert
completion zsh zsh/vendor-completions/_p4cert
completion fish fish/vendor_completions.d/p4cert.fish

install -Dm 644 -t "$root/lib/systemd/system" packaging/*.service
install -Dm 644 -t "$root/etc/p4cert" packaging/topology.yaml
install -Dm 644 packaging/default "$root/etc/default/p4cert"
install -Dm 644 -t "$root/usr/share/doc/p4cert" README.md
cp -r docs examples topologies "$root/usr/share/doc/p4cert/"
find "$root/usr/share/doc/p4cert" \( -name '*_test.go' -o -name topologies.go -o -name __pycache__ \) -prune -exec rm -r {} +

mkdir -p "$root/DEBIAN" "$out"
printf '%s\n' /etc/p4cert/topology.yaml /etc/default/p4cert >"$root/DEBIAN/conffiles"
cat >"$root/DEBIAN/control" <<CONTROL
Package: p4cert
Version: $version
Architecture: $arch
Maintainer: The p4cert developers
Installed-Size: $(du -sk "$root" | cut -f1)
Section: net
Priority: optional
Description: certified queue control for P4 switches
 p4cert stands between an adaptive or learned controller and a P4 switch. It
 moves each proposal to the nearest action that keeps backlog caps, floors and
 stability, and writes that over P4Runtime.
CONTROL
dpkg-deb --root-owner-group --build "$root" "$out/p4cert_${version}_$arch.deb"
