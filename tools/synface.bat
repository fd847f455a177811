@echo off
rem For Windows: a double click installs synface into .venv, once, and starts `synface app`.
setlocal
title synface
pushd "%~dp0.."
set "OWN=.venv\Scripts\python.exe"
set "NEW_ENOUGH=import sys; sys.exit(sys.version_info[:2] < (3, 11))"
set "SAME=import filecmp, sys; sys.exit(not filecmp.cmp('pyproject.toml', '.venv/installed.toml', False))"
if not exist "%OWN%" goto find
"%OWN%" -c "%NEW_ENOUGH%" >nul 2>nul
if not "%errorlevel%"=="0" goto find
"%OWN%" -c "%SAME%" >nul 2>nul
if "%errorlevel%"=="0" goto start
goto install

:find
set "FOUND=py -3"
%FOUND% -c "%NEW_ENOUGH%" >nul 2>nul
if "%errorlevel%"=="0" goto make
set "FOUND=python"
%FOUND% -c "%NEW_ENOUGH%" >nul 2>nul
if "%errorlevel%"=="0" goto make
echo synface needs Python 3.11 or later. Get it from https://www.python.org/downloads/ and start this again.
goto failed

:make
%FOUND% -m venv .venv
if "%errorlevel%"=="0" goto install
echo Python could not make .venv. Unpack synface into a folder that you can write to.
goto failed

:install
echo Installing synface into .venv. It takes a minute or two, once.
"%OWN%" -m pip install --quiet --disable-pip-version-check --editable .
if "%errorlevel%"=="0" goto installed
echo synface could not be installed; the cause is above. The first start needs the internet.
goto failed

:installed
copy /y pyproject.toml .venv\installed.toml >nul

:start
"%OWN%" -m synface app %*
if "%errorlevel%"=="0" exit /b 0
echo synface stopped; the cause is above.

:failed
pause
exit /b 1
