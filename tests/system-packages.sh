#!/bin/sh
# The tests of the Gmsh reader, the GUI and the LaTeX tables need these Debian packages. Arguments name others instead.
set -eu
packages="xvfb libgl1-mesa-dri libglu1-mesa libgl1 libxmu6 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2
libfontconfig1 libxinerama1 libx11-6 libgomp1 git texlive-latex-base"
[ $# -eq 0 ] || packages="$*"

command -v dpkg-query >/dev/null || exit 0
missing=""
for package in $packages; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
if [ "$(id -u)" -ne 0 ]; then
    echo "Some tests need system packages. Install them with: sudo apt-get install$missing"
    exit 0
fi
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
