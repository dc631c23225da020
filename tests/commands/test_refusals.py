"""Bad input gets a short error and a non-zero exit, and leaves nothing behind."""

import subprocess
import sys

import pytest

from har import sweep, train, ui


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("model=hatrnt", "Did you mean 'hatrnet'? Choose from: bevilacqua, "),
        ("loss=[ce,focal]", "Unknown loss"),
        ("modle=lstm", "Did you mean 'model'?"),
        ("trainer.epochs=3", "Did you mean 'trainer.max_epochs'?"),
        ("model=lstm model.filters=3", "model.first_units"),
        ("+trainer.epochs=3", "trainer.epochs is not a setting"),
        ("+model.depth=3", "model.depth is not a setting"),
        ("~model.dense", "model.dense is not set"),
        ("~dataset", "dataset is not set"),
        ("lstm", "key=value"),
        ("seed=1,2", "several values"),
        ("seed=${nowhere}", "nowhere"),
        ("seed=-1", "seed=-1: it should be greater than or equal to 0"),
        ("repeats=true", "repeats=True: it should be a valid integer"),
        ("trainer.max_epochs=many", "trainer.max_epochs=many: it should be a valid integer"),
        ("optimizer.lr=nan", "optimizer.lr=nan: it should be a finite number"),
        ("model.dropout=1", "model.dropout=1: it should be less than 1"),
        ("model.blocks=8 model.filters=512", "the limit is 200,000,000"),
        ("model.time_pool=999", "more than the input's 256 samples"),
        ("loss.switch_epoch=99", "would never come"),
        ("loss.switch_epoch=1 loss.gamma=0", "nothing to switch to"),
        ("framing.length_s=0.01", "Use at least 0.08"),
        ("framing.hop_s=0.001", "less than a sample"),
        ("framing=window framing.length_s=500", "have no labelled window"),
        ("framing=stream", "this model gives one per example"),
        ("model=gul_s2s framing=window", "Use framing=stream"),
        ("framing=window +framing.fill=zeros", "only a segment can be short"),
        ("model=gul_s2s augment=adasyn", "a stream's labels"),
        ("model=gul_s2s split=shuffled", "not a stream"),
        ("split=shuffled split.test_share=0.8", "nothing to train on"),
        ("preprocess=body_frame", "needs the device's attitude"),
        ("preprocess=gravity_split dataset.sensors=[gyro]", "finds gravity in acc"),
        ("preprocess=gravity_split preprocess.cutoff_hz=25", "below half the rate"),
        ("preprocess=none preprocess.scale_to=0.5", "cannot scale"),
        ("preprocess=invariant", "waist_acc_vertical"),
        ("model=lstm augment.splice.share=0.5", "a segment has one label"),
        ("framing.smooth_s=3", "would blur a segment"),
        ("dataset.without=waist", "Choose from: acc, gyro, null"),
        ("dataset=sbhar dataset.url=https://me:hunter2@host/a.zip", "dataset.url may not hold"),
        ("autoencoder=cnn", "autoencoder_code_0"),
        ("augment.rotation.exempt=[sittng]", "Did you mean 'sitting'?"),
        ("augment.copies=0", "would change no example"),
        ("augment.permutation.pieces=999", "more than the input's 256 samples"),
        ("model=hatrnet_literal augment=permutation", "shuffle the padding"),
        ("model=hatrnet_literal preprocess=standard", "scales its raw input itself"),
        ("model=svm loss=focal", "has its own loss"),
        ("model=svm optimizer.lr=0.1", "optimizer=none"),
        ("optimizer=none", "needs an optimiser"),
        ("model=dhaka_lstm_cnn trainer.batch_size=1", "one is too few"),
        ("model=dhaka_lstm_cnn model.units=7", "model.units of at least 8"),
        ("trainer.checkpoint=test_accuracy", "near_best_accuracy"),
        ("paper=gull", "Did you mean 'gul'?"),
        ("test_dataset=stutgart", "Did you mean 'stuttgart'?"),
        ("test_dataset=demo", "the people that would be trained on"),
        ("test_dataset.path=here", "Add test_dataset=NAME"),
        ("test_dataset.sensors=[acc]", "Add test_dataset=NAME"),
        ("split=subjects", "needs split.test"),
        ("split=subjects split.test=[77]", "Unknown subject"),
        ("dataset.path=here", "dataset.path"),
        ("dataset=sbhar dataset.path=nowhere", "nowhere does not exist"),
        ("run_dir=.", "neither empty nor a run"),
        ("run_dir=tiny.yaml", "neither empty nor a run"),
        ("run_dir=", "has no value"),
        ("-m", "har.sweep"),
        ("--config-path nowhere", "does not exist"),
        ("--config-dir nowhere", "not a folder"),
    ],
)
def test_train(home, capsys, arguments, message):
    assert_refused(train, f"model=hatrnet {arguments}", message, home, capsys)


@pytest.mark.parametrize("arguments", ["model.filters=8", "framing=window", "split=shuffled"])
def test_a_setting_that_the_default_model_lacks_names_one_that_has_it(home, capsys, arguments):
    assert_refused(train, f"dataset=demo {arguments}", "hatrnet", home, capsys)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep=hatrnt", "Did you mean 'hatrnet'?"),
        ("sweep=missing.yaml", "does not exist"),
        ("sweep.trails=3", "Did you mean 'sweep.trials'?"),
        ("sweep.trials=0", "sweep.trials=0"),
        ("sweep.trials=null", "never end"),
        ("sweep.objective=test/accuracy", "val/accuracy"),
        ("sweep.name=../out", "cannot name a folder"),
        ("sweep=hatrnet model=lstm", "model.blocks"),
        ("sweep.space={seed:{low:0,high:9}}", "cannot vary"),
        ("sweep.space={model.dropout:{low:0.5,high:1.5}}", "model.dropout=1.5"),
        ("sweep.space={model.dropout:{low:0.5,high:0.1}}", "sweep.space.model.dropout"),
        ("sweep.space={optimizer.lr:{low:0,high:1,log:true}}", "above 0"),
        ("sweep.space={loss:{choices:[focl]}}", "Did you mean 'focal'?"),
        ("split=shuffled", "nobody to search on"),
        ("run_dir=x", "sweep.name"),
        ("seed=1,2", "cannot vary"),
        ("dataset.classes=6,12", "cannot vary"),
        ("model=hatrnet,lstn", "Did you mean 'lstm'?"),
        ("model.dens=range(4,9)", "Did you mean 'model.dense'?"),
        ("model=hatrnet,lstm model.dense=8,16", "put it in their branches"),
        ("optimizer.lr=tag(lgo,interval(0.1,1))", "the only tag is log"),
        ("model.dropout=range(0,1,0.000001)", "over 10,000 values"),
        ("model.dense=range(9,4)", "not below it"),
        ("sweep.trials=1,2", "several values"),
        ("framing=window,segment sweep.objective=val/loss", "val/timeline_macro_f1"),
        ("sweep.space={model:{branches:{lstm:{model.blocks:{low:1,high:2}}}}}", "model.blocks"),
        ("sweep.cost=size sweep.pruning.name=median", "cheap end of the front"),
        ("sweep.inner_folds=50", "people are not tested"),
        ("sweep.sampler=grid", "cannot step through the range of model.dropout"),
        ("sweep.sampler=grid sweep.space={model.dense:{low:1,high:99999}}", "limit is 10,000"),
        ("sweep=dhaka_grid sweep.pruning.name=median", "tests every cell"),
        ("sweep=dhaka_grid sweep.finalists.count=2", "each cell once"),
        ("sweep=dhaka_grid split=subjects split.test=[]", "nobody to test on"),
        ("sweep=bonetto_grid", "preprocess.frame=body augment=none cannot run"),
        ("sweep=bevilacqua_sensors group=wakls", "Did you mean 'walks'?"),
        ("sweep.space={a:{variants:{b:['split=loso']}}}", "cannot vary"),
        ("sweep.stages=[{name:a,share:1,ranges:{seed:{low:1,high:2}}}]", "seed is not one"),
    ],
)
def test_sweep(home, capsys, arguments, message):
    assert_refused(sweep, f"-m {arguments}", message, home, capsys)


def assert_refused(command, arguments, message, home, capsys):
    before = set(home.rglob("*"))
    assert command.main(["dataset=demo", *arguments.split()]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 2
    assert set(home.rglob("*")) == before


def test_ui_on_a_taken_port(home, serve, capsys):
    assert ui.main(["--port", serve(lambda handler: None).rpartition(":")[2]]) == 2
    assert "Choose another with --port" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["train", "sweep", "ui"])
def test_help_loads_no_heavy_library(command):
    line = [sys.executable, "-X", "importtime", "-m", "har", command, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert f"har.{command}" in done.stdout
    assert "argparse" in imported
    assert not imported & {"torch", "numpy", "mlflow", "optuna", "hydra"}
