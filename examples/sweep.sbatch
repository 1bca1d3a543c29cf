#!/bin/sh
# One sweep as a Slurm job array, one shard a task. When all have ended well, a last job merges them into DIR/merged.
#   sbatch --array=0-15 --cpus-per-task=4 sweep.sbatch DIR --preset squid --symbols 1600
# The array must count from 0. To finish a sweep that was cut short, submit the same command again.
#SBATCH --job-name=signbeam
#SBATCH --array=0-3
#SBATCH --signal=B:TERM@60
set -eu
folder=${1:?give the output folder, then the options of the sweep}
shift
program=${SIGNBEAM:-signbeam}
if [ "$SLURM_ARRAY_TASK_ID" -eq 0 ]; then
    # The folder and the program go through the environment, which keeps any name in one piece.
    # A new job inherits none of this one's options, so those that a cluster may demand are passed on.
    # shellcheck disable=SC2016
    SIGNBEAM=$program SWEEP_FOLDER=$folder sbatch --job-name=signbeam-merge --dependency="afterok:$SLURM_ARRAY_JOB_ID" \
        ${SLURM_JOB_ACCOUNT:+"--account=$SLURM_JOB_ACCOUNT"} ${SLURM_JOB_PARTITION:+"--partition=$SLURM_JOB_PARTITION"} \
        ${SLURM_JOB_QOS:+"--qos=$SLURM_JOB_QOS"} ${SLURM_JOB_RESERVATION:+"--reservation=$SLURM_JOB_RESERVATION"} \
        --time=15 --kill-on-invalid-dep=yes \
        --wrap='"$SIGNBEAM" merge "$SWEEP_FOLDER"/shard-* --output "$SWEEP_FOLDER/merged"' ||
        echo "No merge was submitted. When all tasks have ended: $program merge $folder/shard-* --output $folder/merged" >&2
fi
exec "$program" sweep "$@" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --output "$folder/shard-$SLURM_ARRAY_TASK_ID"
