#!/usr/bin/env bash
# Builds infra/Dockerfile with no container engine, and runs the doctor and the quickstart in it:
#   tests/platforms/image.sh FOLDER [FLAG OF buildah build...]
# It needs root, buildah and debootstrap. Debian with its own Python stands in for the base image,
# so no registry is needed. FOLDER keeps that and the image.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$(realpath -m "$1")
shift
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$folder/storage" --runroot "$folder/run" --storage-driver vfs)
trap '"${buildah[@]}" rm --all >/dev/null' EXIT

if ! "${buildah[@]}" inspect --type image localhost/base >/dev/null 2>&1; then
  rm -rf "$folder/debian"
  mkdir -p "$folder"
  debootstrap --variant minbase --include python3-venv,ca-certificates,netbase,tzdata bookworm "$folder/debian"
  chroot "$folder/debian" python3 -m venv /usr/local  # Where the real one has python and pip.
  base=$("${buildah[@]}" from scratch)
  "${buildah[@]}" add --quiet "$base" "$folder/debian" /
  "${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin --env LANG=C.UTF-8 "$base"
  "${buildah[@]}" commit --quiet "$base" localhost/base
fi
"${buildah[@]}" build --from localhost/base --pull-never --file infra/Dockerfile --tag localhost/hyperlens "$@" .

container=$("${buildah[@]}" from --pull-never localhost/hyperlens)
entrypoint=$("${buildah[@]}" inspect --format '{{index .OCIv1.Config.Entrypoint 0}}' "$container")

# Runs a command through the image's entrypoint, with no network but loopback.
inside() {
  unshare --net sh -c 'ip link set lo up && exec "$@"' sh \
    "${buildah[@]}" run ${user:+--user "$user"} --env RAY_AUTH_TOKEN=secret --volume "$PWD/study:/study:ro" \
    "$container" -- "$entrypoint" "$@"
}

user=""
[ "$(inside id --user --name)" = hyperlens ]
inside hyperlens doctor
inside hyperlens run /study/quickstart.yaml --out /runs/quickstart
inside test -s /runs/quickstart/report.html

# As under Apptainer, or in a pod: a user who can write to neither the installation nor the home.
user=4242
inside test ! -w /home/hyperlens
inside hyperlens run /study/quickstart.yaml --out /tmp/quickstart
stranger=$(inside hyperlens table /tmp/quickstart configs --format csv)
user=""
[ "$stranger" = "$(inside hyperlens table /runs/quickstart configs --format csv)" ]
echo "The image works as its own user, and as one with no home."
